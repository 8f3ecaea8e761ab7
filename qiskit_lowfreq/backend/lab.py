"""A backend for a lab's own hardware."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from qiskit.circuit import ForLoopOp, QuantumCircuit
from qiskit.providers import JobV1, Options, QubitProperties
from qiskit.transpiler import InstructionProperties

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.backend.base import Circuits, PulseBackend, as_circuits
from qiskit_lowfreq.backend.batch import Batch, UploadLimits, Wanted, pack
from qiskit_lowfreq.backend.instrument import Instrument
from qiskit_lowfreq.backend.job import FinishedJob
from qiskit_lowfreq.backend.readings import (
    Discriminate,
    Reading,
    missing_shots,
    one_for_each,
    read,
    result_data,
)
from qiskit_lowfreq.backend.stock_experiments import run_directly_on
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.timing import default_duration
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.sampling import burst_spans, sample_bursts
from qiskit_lowfreq.scheduling.schedule import Schedule
from qiskit_lowfreq.scheduling.target_data import grid_of
from qiskit_lowfreq.scheduling.timeline import Timeline, lay_out, only_final_measurements

_Sequence = tuple[Timeline, float, int]  # A circuit, its starting carrier phase, and the shots.

_MOST_REMEMBERED_SHOTS = 10**7
_FRAME_DOUBT = 4e6  # How far from the given frequency a calibration can find the qubit, in Hz.


class LabError(RuntimeError):
    """The lab's function failed.

    Attributes:
        job: A job with the circuits before it, and the shots so far of the last. Its status is
            ERROR, and its result's `success` is false.
    """

    def __init__(self, message: str, job: JobV1 | None = None) -> None:
        super().__init__(message)
        self.job = job


class LabBackend(PulseBackend):
    """One qubit, driven by a function of yours that plays samples and returns what it measured.

    For each sequence the function returns one of these:

    - counts, such as {"0": 90, "1": 10}, with "2" for a leaked outcome, which then reads as 1;
    - an array with each shot's level, or with each shot's complex IQ point;
    - with a first measurement before the pulses, an array of (first, final) rows, or counts with
      such pairs as keys. Only the shots whose first measurement found 0 are kept.

    Args:
        frequency: The qubit frequency in Hz.
        sample_rate: Samples per second, or a `SampleGrid` with the instrument's length rules.
        play: `play(samples, shots)` starts from the ground state, plays the array, and measures at
            its end. The samples are those of `export.samples`. It also gets any `Batch.options`,
            as keywords.
        gates: The gates to start with; by default uncorrected ones of about 2.6 Larmor periods.
        full_scale: Roughly the drive D / 2 pi, in Hz, that a sample of 1 makes. With it the
            samples lie within [-1, 1], and clipping is an error; without it they are in Hz.
        t1: If known, in seconds.
        t2: If known, in seconds. `calibrate` keeps its sequences shorter.
        play_batch: In place of `play`. `play_batch(batch)` gets a whole job as a `Batch`, and
            returns or yields one result for each of its sequences.
        limits: The `UploadLimits` of one batch.
        discriminate: Turns an array of IQ points into levels, where counts are needed.
        lab_options: Run options of your own, with their defaults. They reach your function.
    """

    # Pickles from release 0.1 have none of these.
    _batched = False
    _limits = UploadLimits(sequences=1)
    _discriminate: Instrument | None = None
    _lab_options: tuple[str, ...] = ()
    _frame_doubt = _FRAME_DOUBT

    def __init__(
        self,
        frequency: float,
        sample_rate: float | SampleGrid,
        play: Callable[..., Any] | None = None,
        gates: GateSet | None = None,
        *,
        full_scale: float | None = None,
        t1: float | None = None,
        t2: float | None = None,
        play_batch: Callable[[Batch], Iterable[Any]] | None = None,
        limits: UploadLimits | None = None,
        discriminate: Discriminate | None = None,
        lab_options: Mapping[str, Any] | None = None,
    ) -> None:
        known = Qubit.two_level(frequency, t1, t2)
        grid = sample_rate
        if not isinstance(grid, SampleGrid):
            grid = SampleGrid(checks.sample_rate("sample_rate", grid))
        self._connect(play, play_batch, limits)
        if discriminate is not None:
            if not callable(discriminate):
                raise TypeError(f"discriminate must be a function, got {discriminate!r}")
            self._discriminate = Instrument(discriminate)
        self._full_scale = full_scale
        properties = QubitProperties(known.t1, known.t2, known.frequency)
        # The readout error is not known, but Qiskit Aer cannot read a Target that says None.
        super().__init__("lab", [properties], grid, [InstructionProperties(0.0, 0.0)])
        self._target.add_instruction(ForLoopOp, name="for_loop")
        self.set_gates(gates or GateSet.rwa(frequency, default_duration(known.frequency)))
        probe = QuantumCircuit(1)
        probe.x(0)
        sample_bursts(self.schedule(probe), 0, full_scale)  # Refuses aliasing and clipping now.
        self._add_options(lab_options or {})
        run_directly_on(LabBackend)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        run_directly_on(LabBackend)  # It may be the first lab of this process.

    @classmethod
    def _default_options(cls) -> Options:
        return Options(
            shots=1024,
            seed_simulator=None,
            carrier_phase=None,
            num_phases=7,
            memory=False,
            meas_level=2,
            meas_return="avg",
            rep_delay=None,
            post_select=False,
        )

    def run(self, circuits: Circuits | None = None, **options: Any) -> JobV1:
        """Play circuits that end in their one measurement.

        Args:
            circuits: A circuit or a list of them. `run_input` is another name for it.
            **options: These override `backend.options` for this call.

                - shots: 1024 by default.
                - carrier_phase: The starting carrier phase. With None, the shots are shared among
                    `num_phases` equally spaced phases, one sequence each.
                - num_phases: 7 by default. An odd number serves half flux twice as well.
                - memory: Whether to list each shot. Counts give no order, so they are shuffled.
                - seed_simulator: For that shuffle.
                - meas_level: 2 for counts, 1 for IQ data.
                - meas_return: For IQ data, "single" or "avg".
                - rep_delay: The wait between two shots that the lab is to make, in seconds.
                - post_select: Whether the lab is to measure before the pulses too. With
                    `memory`, discarded shots are played again until `shots` are kept.

        Returns:
            The finished job. Its data also hold "discarded", the shots that post-selection took,
                and with counts "leakage", the share of leaked outcomes.

        Raises:
            LabError: If the lab's function raises or returns bad data. It holds the data so far.
        """
        circuits = as_circuits(circuits, options)
        options = self._checked_options(options)
        passed_on = self._passed_on(options)
        timelines = [self._checked_timeline(circuit) for circuit in circuits]
        shares = self._shares(options)
        sequences = [(timeline, *share) for timeline in timelines for share in shares]
        readings: list[Reading] = []

        def job(failure: str | None = None) -> JobV1:
            return self._job(circuits, timelines, readings, len(shares), options, failure)

        with self._instrument.lock:
            try:
                # A failure keeps the readings so far.
                readings.extend(self._readings(sequences, passed_on, options))
                if options["post_select"] and options["memory"]:
                    self._replace_discarded(readings, sequences, passed_on, options)
            except Exception as error:
                message = f"the job failed after playing every circuit: {error!r}"
                if (index := len(readings) // len(shares)) < len(circuits):
                    message = f"circuit {index} ({circuits[index].name!r}) failed: {error!r}"
                raise LabError(message, job(message)) from error
            except BaseException as error:
                # Ctrl-C stays what it is, and keeps the data too.
                vars(error)["job"] = job(f"interrupted by {error!r}")
                raise
        finished = job()
        _warn_of_empty_results(finished, circuits)
        return finished

    def set_gates(self, gates: GateSet, qubit: int = 0) -> None:
        """Play x and sx with these pulses from now on, and update the Target.

        Their frame is the lab's best knowledge of the qubit, so it becomes the Target's frequency.
        """
        super().set_gates(gates, qubit)
        known = self._target.qubit_properties[0]
        self._target.qubit_properties = [QubitProperties(known.t1, known.t2, gates.frame_frequency)]

    def _connect(
        self,
        play: Callable[..., Any] | None,
        play_batch: Callable[[Batch], Iterable[Any]] | None,
        limits: UploadLimits | None,
    ) -> None:
        function = play if play_batch is None else play_batch
        if not callable(function) or (play is not None and play_batch is not None):
            raise TypeError(
                "play must be a function of (samples, shots), or else play_batch one of (batch), "
                f"got {play!r} and {play_batch!r}"
            )
        self._instrument = Instrument(function)
        checks.instance("limits", limits, UploadLimits, type(None))
        if play_batch is not None:
            self._batched = True
            self._limits = limits or UploadLimits()
        elif limits is not None:
            raise ValueError(f"limits must come with play_batch, got {limits} with play")

    def _add_options(self, lab_options: Mapping[str, Any]) -> None:
        self._lab_options = tuple(lab_options)
        for name, default in lab_options.items():
            if hasattr(self._options, name):
                raise ValueError(f"lab_options must not redefine a run option, got {name!r}")
            self._options[name] = default

    def _checked_options(self, given: dict[str, Any]) -> dict[str, Any]:
        options = {**self._default_options(), **self._resolve_options(given)}
        checks.choice("meas_level", options["meas_level"], (1, 2))
        checks.choice("meas_return", options["meas_return"], ("avg", "single"))
        options["post_select"] = checks.flag("post_select", options["post_select"])
        if options["rep_delay"] is not None:
            checks.between("rep_delay (in seconds)", options["rep_delay"], 0, 1)
        if options["memory"]:
            checks.integer("shots with memory", options["shots"], 1, _MOST_REMEMBERED_SHOTS)
        return options

    def _passed_on(self, options: dict[str, Any]) -> dict[str, Any]:
        """See `Batch.options`."""
        defaults = self._default_options()
        ours = ("rep_delay", "post_select", "meas_level")
        names = [name for name in ours if options[name] != defaults[name]]
        passed = {name: options[name] for name in (*names, *self._lab_options)}
        if passed and not self._batched:
            try:
                inspect.signature(self._instrument.function).bind(None, 1, **passed)
            except TypeError as error:
                raise TypeError(
                    f"this lab cannot run with {passed}, since its play {error}; IQ data, "
                    "post-selection and rep_delay need a function that takes those keywords"
                ) from None
        return passed

    def _shares(self, options: dict[str, Any]) -> list[tuple[float, int]]:
        """The starting carrier phase and the shots of each of a circuit's sequences."""
        shots = options["shots"]
        phases = [options["carrier_phase"]]
        if options["carrier_phase"] is None:
            count = min(checks.integer("num_phases", options["num_phases"], 1), shots)
            phases = [2 * np.pi * index / count for index in range(count)]
        # Where one phase's shots pass the lab's limit, it is played in several sequences.
        phases *= math.ceil(shots / len(phases) / (self._limits.shots or shots))
        phases = phases[:shots]  # No sequence is left without a shot.
        return [
            (phase, len(range(index, shots, len(phases)))) for index, phase in enumerate(phases)
        ]

    def _checked_timeline(self, circuit: QuantumCircuit) -> Timeline:
        checks.instance("circuit", circuit, QuantumCircuit)
        if "reset" in circuit.count_ops():
            raise ValueError(
                f"circuit must have no reset, which a LabBackend cannot play, got one in "
                f"{circuit.name!r}; every shot starts from the ground state, by rep_delay or "
                "post_select"
            )
        timeline = lay_out(circuit, self._target)
        only_final_measurements(timeline, "to run in a lab")
        if not timeline.events:
            raise ValueError(f"circuit must end in a measurement, got none in {circuit.name!r}")
        firsts, stops = burst_spans(Schedule(timeline), 0)
        sizes = {"samples": int(np.sum(stops - firsts)), "plays": len(firsts)}
        if name := self._limits._exceeded(**sizes):
            raise ValueError(
                f"circuit must fit the lab's limit of {getattr(self._limits, name)} {name}, got "
                f"{sizes[name]} in {circuit.name!r}"
            )
        return timeline

    def _wanted(self, timeline: Timeline, phase: float, shots: int) -> Wanted:
        schedule = Schedule(timeline, phase)
        length = timeline.grid.pulse_samples(schedule._measured_at(0) / timeline.grid.rate)
        return Wanted(sample_bursts(schedule, 0, self._full_scale), length, shots)

    def _replace_discarded(
        self,
        readings: list[Reading],
        sequences: list[_Sequence],
        passed_on: dict[str, Any],
        options: dict[str, Any],
    ) -> None:
        """Add to the readings until each has all its shots, as Qiskit's samplers require."""
        wanted = [shots for _, _, shots in sequences]
        while missing := missing_shots(readings, wanted):
            again = [(*sequences[index][:2], shots) for index, shots in missing.items()]
            for index, more in zip(missing, self._readings(again, passed_on, options), strict=True):
                readings[index] = readings[index].joined(more)

    def _readings(
        self, sequences: list[_Sequence], passed_on: dict[str, Any], options: dict[str, Any]
    ) -> Iterator[Reading]:
        """Play the sequences in batches, and check what the lab returns for each."""
        wanted = (self._wanted(*sequence) for sequence in sequences)
        play = self._instrument.function
        discriminate = self._discriminate.function if self._discriminate else None
        wants_iq = options["meas_level"] == 1
        for batch in pack(wanted, self._limits, grid_of(self._target).rate, passed_on):
            if self._batched:
                results = one_for_each(play(batch), len(batch.sequences))
            else:
                results = (
                    play(batch.samples(each), each.shots, **batch.options)
                    for each in batch.sequences
                )
            for returned in results:
                yield read(returned, wants_iq, options["post_select"], discriminate)

    def _job(
        self,
        circuits: list[QuantumCircuit],
        timelines: list[Timeline],
        readings: list[Reading],
        sequences: int,
        options: dict[str, Any],
        failure: str | None,
    ) -> JobV1:
        """Of the circuits that have any readings. Each has so many `sequences` once it is done."""
        rng = np.random.default_rng(options["seed_simulator"])
        results = []
        for index, first in enumerate(range(0, len(readings), sequences)):
            clbit = timelines[index].events[0].clbit or 0
            own = readings[first : first + sequences]
            results.append(result_data(own, clbit, circuits[index].num_clbits, options, rng))
        level = {"meas_level": options["meas_level"]}
        if options["meas_level"] == 1:
            level["meas_return"] = options["meas_return"]
        data = [entry for entry, _ in results]
        shots = [count for _, count in results]
        return FinishedJob(self, circuits[: len(results)], data, shots, failure, **level)


def _warn_of_empty_results(job: JobV1, circuits: list[QuantumCircuit]) -> None:
    """An experiment would take no counts for a probability of a half, without a word."""
    results = zip(circuits, job.result().results, strict=True)
    if empty := [circuit.name for circuit, result in results if not result.shots]:
        checks.warn(
            f"post-selection discarded every shot of {len(empty)} circuit(s), the first being "
            f"{empty[0]!r}; does the first measurement report the ground state as 0?"
        )
