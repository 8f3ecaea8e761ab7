"""A Qiskit backend for a lab's own hardware, which a function of the user's drives.

This module holds the backend's arguments and run options, and builds its jobs. `playback` sends the
circuits to the function, and `readings` checks what comes back.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import ForLoopOp, QuantumCircuit
from qiskit.providers import JobV1, Options, QubitProperties
from qiskit.transpiler import InstructionProperties

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.backend.base import Circuits, PulseBackend, as_circuits
from qiskit_lowfreq.backend.batch import Batch, UploadLimits
from qiskit_lowfreq.backend.instrument import Instrument, no_function
from qiskit_lowfreq.backend.job import FinishedJob
from qiskit_lowfreq.backend.playback import Player, checked_timeline, share_shots
from qiskit_lowfreq.backend.readings import (
    Discriminate,
    Reader,
    Reading,
    result_data,
)
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.timing import default_duration
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.sampling import sample_bursts
from qiskit_lowfreq.scheduling.target_data import grid_of
from qiskit_lowfreq.scheduling.timeline import Timeline

_MOST_MEMORY_SHOTS = 10**7
# How far from the given frequency a calibration can find the qubit, in Hz.
_FREQUENCY_UNCERTAINTY = 4e6
_NEARLY_PI = 3.14  # The family plays this angle, whereas X plays pi itself.


class LabError(RuntimeError):
    """Raised by `LabBackend.run` when the lab's function fails or returns bad data.

    Attributes:
        job: A job with the data that were measured before the failure, including any sequences of
            the circuit that failed. Its status is ERROR, and its result's `success` is false.

    Examples:
        >>> def play(samples, shots):
        ...     raise TimeoutError("the instrument does not answer")
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> circuit.measure_all()
        >>> try:
        ...     lf.LabBackend(100e6, 2.4e9, play).run(circuit)
        ... except lf.LabError as error:
        ...     print(error.job.status().name)
        ERROR
    """

    def __init__(self, message: str, job: JobV1 | None = None) -> None:
        super().__init__(message)
        self.job = job


class LabBackend(PulseBackend):
    """A Qiskit backend for your own qubits, driven by a function of yours that plays samples.

    For each sequence of samples the function returns one of these:

    - counts, such as ``{"0": 90, "1": 10}``, with "2" for a leaked outcome, which then reads as 1;
    - an array with each shot's level, or with each shot's complex IQ point;
    - with a first measurement before the pulses, an array of (first, final) rows, or counts with
      such pairs as keys. Only the shots whose first measurement found 0 are kept.

    Given a list of frequencies, the lab has several channels on one clock. The samples then have
    the shape (channels, samples), and all qubits are measured at their end. A key of the counts has
    a digit for each qubit, with qubit 0 last as in Qiskit. An array gains a last axis of qubits.
    `gates`, `full_scale`, `t1`, `t2` and `discriminate` may then be lists too.

    Args:
        frequency: The qubit frequency in Hz, or a list with one for each qubit.
        sample_rate: Samples per second, or a `SampleGrid` with the instrument's length rules.
        play: ``play(samples, shots)`` starts from the ground state, plays the array, and measures
            at its end. The samples are those of `export.samples`. It also gets any `Batch.options`,
            as keywords. With no function, the lab serves only `start_calibration`.
        gates: The `GateSet` to start with. By default it holds uncorrected pulses of about 2.6
            Larmor periods.
        full_scale: Roughly the drive D / 2 pi, in Hz, that a sample of 1 makes. With it the samples
            lie within [-1, 1], and clipping is an error; without it they are in Hz.
        t1: The qubit's T1 in seconds, if it is known.
        t2: The qubit's T2 in seconds, if it is known. `calibrate` keeps its sequences shorter.
        play_batch: An alternative to `play`. ``play_batch(batch)`` gets many sequences as one
            `Batch`, and returns or yields one result for each.
        limits: The `UploadLimits` of one batch, for a lab without `play`.
        discriminate: A function that turns an array of IQ points into levels, for counts.
        lab_options: Run options of your own, with their defaults. They reach your function.

    Examples:
        >>> def play(samples, shots):
        ...     return {"1": shots}  # Your code plays the samples and measures here.
        >>> lab = lf.LabBackend(99e6, 2.4e9, play)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> circuit.measure_all()
        >>> lab.run(circuit, shots=100).result().get_counts()
        {'1': 100}
    """

    # Pickles from release 0.1 have none of these.
    _batched = False
    _limits = UploadLimits(sequences=1)
    _discriminate: Instrument | list[Instrument | None] | None = None
    _channels: int | None = None
    _lab_options: tuple[str, ...] = ()
    _frequency_uncertainty = _FREQUENCY_UNCERTAINTY

    def __init__(
        self,
        frequency: float | Sequence[float],
        sample_rate: float | SampleGrid,
        play: Callable[..., Any] | None = None,
        gates: GateSet | Sequence[GateSet | None] | None = None,
        *,
        full_scale: float | Sequence[float] | None = None,
        t1: float | Sequence[float | None] | None = None,
        t2: float | Sequence[float | None] | None = None,
        play_batch: Callable[[Batch], Iterable[Any]] | None = None,
        limits: UploadLimits | None = None,
        discriminate: Discriminate | Sequence[Discriminate] | None = None,
        lab_options: Mapping[str, Any] | None = None,
    ) -> None:
        if np.ndim(frequency):
            self._channels = checks.integer("len(frequency)", np.size(frequency), 1)
        count = self._channels or 1
        self._shares_signals = count > 1

        def each(name: str, value: Any, *kinds: type) -> tuple[Any, ...]:
            return checks.for_each_qubit(name, value, count, *(kinds or [object]))

        known = map(Qubit.two_level, each("frequency", frequency), each("t1", t1), each("t2", t2))
        properties = [QubitProperties(qubit.t1, qubit.t2, qubit.frequency) for qubit in known]
        grid = sample_rate
        if not isinstance(grid, SampleGrid):
            grid = SampleGrid(checks.sample_rate("sample_rate", grid))
        self._connect(play, play_batch, limits)
        self._discriminate = list(map(_held, each("discriminate", discriminate)))
        self._full_scale = each("full_scale", full_scale)
        # The readout error is not known, but Qiskit Aer cannot read a Target that says None.
        measures = [InstructionProperties(0.0, 0.0) for _ in properties]
        super().__init__("lab", properties, grid, measures)
        self._target.add_instruction(ForLoopOp, name="for_loop")
        for qubit, gate_set in enumerate(each("gates", gates, GateSet, type(None))):
            own = properties[qubit].frequency
            self.set_gates(gate_set or GateSet.rwa(own, default_duration(own)), qubit)
        self._check_gates_fit()
        self._add_options(lab_options or {})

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
        """Play circuits on the hardware. Their measurements must come last.

        Args:
            circuits: A circuit or a list of them. `run_input` is another name for it.
            **options: These override `backend.options` for this call.

                - shots: The number of shots of each circuit, 1024 by default.
                - carrier_phase: The starting carrier phase in radians. With None, the default, the
                  shots are shared among `num_phases` equally spaced phases, one sequence each.
                - num_phases: 7 by default. At half flux results repeat after a phase of pi, so an
                  even number would play each distinct phase twice.
                - memory: Whether to list each shot. If the lab returns counts, the order is random.
                - seed_simulator: The seed of that random order.
                - meas_level: 2 for counts, 1 for IQ data.
                - meas_return: For IQ data, "single" for each shot or "avg" for their mean.
                - rep_delay: The time that the lab is to wait between two shots, in seconds.
                - post_select: Whether the lab is to measure before the pulses too. With `memory`,
                  discarded shots are played again until `shots` are kept.

        Returns:
            The finished job. The data of each result also hold "discarded", the number of shots
            that post-selection removed. Counts come with "leakage", the fraction of leaked
            outcomes.

        Raises:
            LabError: If the lab's function raises or returns bad data. It holds the data so far.
        """
        circuits = as_circuits(circuits, options)
        options = self._checked_options(options)
        player = self._player(options)
        timelines = [checked_timeline(circuit, self._target, self._limits) for circuit in circuits]
        shares = share_shots(options, self._limits)
        sequences = [(timeline, *share) for timeline in timelines for share in shares]
        readings: list[Reading] = []

        def job(failure: str | None = None) -> JobV1:
            return self._job(circuits, timelines, readings, len(shares), options, failure)

        with self._instrument.lock:
            try:
                # A failure keeps the readings so far.
                readings.extend(player.readings(sequences))
                if options["post_select"] and options["memory"]:
                    player.replace_discarded(readings, sequences)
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

        Args:
            gates: The new `GateSet`. Its frame frequency is the lab's best estimate of the qubit's
                frequency, so it becomes the frequency in the Target.
            qubit: The qubit's index.
        """
        super().set_gates(gates, qubit)
        properties = list(self._target.qubit_properties)
        known = properties[int(qubit)]
        properties[int(qubit)] = QubitProperties(known.t1, known.t2, gates.frame_frequency)
        self._target.qubit_properties = properties

    def _check_gates_fit(self) -> None:
        """Refuse aliasing and clipping now, with the strongest gates on all qubits at once."""
        probe = QuantumCircuit(self.num_qubits)
        for qubit, gates in enumerate(self.gate_sets):
            probe.x(qubit)
            if gates.rx is not None:
                probe.rx(_NEARLY_PI, qubit)
        sample_bursts(self.schedule(probe), dict(enumerate(self._full_scales)))

    def _connect(
        self,
        play: Callable[..., Any] | None,
        play_batch: Callable[[Batch], Iterable[Any]] | None,
        limits: UploadLimits | None,
    ) -> None:
        function = play if play_batch is None else play_batch
        if function is None:
            function = play_batch = no_function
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
            checks.integer("shots with memory", options["shots"], 1, _MOST_MEMORY_SHOTS)
        return options

    def _passed_on(self, options: dict[str, Any]) -> dict[str, Any]:
        """Return the run options that the lab's function gets, as `Batch.options` lists them."""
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

    def _player(self, options: dict[str, Any]) -> Player:
        return Player(
            play=self._instrument.function,
            batched=self._batched,
            limits=self._limits,
            rate=grid_of(self._target).rate,
            full_scales=self._full_scales,
            options=self._passed_on(options),
            reader=self._reader(options["meas_level"] == 1, options["post_select"]),
        )

    def _reader(self, wants_iq: bool, post_select: bool) -> Reader:
        held = checks.for_each_qubit("discriminate", self._discriminate, self.num_qubits, object)
        discriminators = [each and each.function for each in held]
        return Reader(self._channels, wants_iq, post_select, discriminators)

    def _job(
        self,
        circuits: list[QuantumCircuit],
        timelines: list[Timeline],
        readings: list[Reading],
        sequences: int,
        options: dict[str, Any],
        failure: str | None,
    ) -> JobV1:
        """Return a job with the circuits that have readings. A complete one has `sequences`."""
        rng = np.random.default_rng(options["seed_simulator"])
        results = []
        for index, first in enumerate(range(0, len(readings), sequences)):
            measured = {event.clbit or 0: event.qubits[0] for event in timelines[index].events}
            own = readings[first : first + sequences]
            results.append(result_data(own, measured, circuits[index].num_clbits, options, rng))
        level = {"meas_level": options["meas_level"]}
        if options["meas_level"] == 1:
            level["meas_return"] = options["meas_return"]
        data = [entry for entry, _ in results]
        shots = [count for _, count in results]
        return FinishedJob(self, circuits[: len(results)], data, shots, failure, **level)


def _held(discriminate: Discriminate | None) -> Instrument | None:
    if discriminate is not None and not callable(discriminate):
        raise TypeError(f"discriminate must be a function, got {discriminate!r}")
    return None if discriminate is None else Instrument(discriminate)


def _warn_of_empty_results(job: JobV1, circuits: list[QuantumCircuit]) -> None:
    """Warn of circuits with no shots left, which an analysis would read as a probability of 1/2."""
    results = zip(circuits, job.result().results, strict=True)
    if empty := [circuit.name for circuit, result in results if not result.shots]:
        checks.warn(
            f"post-selection discarded every shot of {len(empty)} circuit(s), the first being "
            f"{empty[0]!r}; does the first measurement report the ground state as 0?"
        )
