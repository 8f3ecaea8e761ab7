"""A backend for a lab's own hardware."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import QuantumCircuit
from qiskit.providers import JobV1, Options, QubitProperties
from qiskit.transpiler import InstructionProperties

from qiskit_lowfreq import _checks
from qiskit_lowfreq.backend.base import Circuits, PulseBackend, as_circuits
from qiskit_lowfreq.backend.instrument import Instrument
from qiskit_lowfreq.backend.job import FinishedJob
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.timing import default_duration
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.transpiler.sample_grid import SampleGrid
from qiskit_lowfreq.transpiler.sampling import sample_drive
from qiskit_lowfreq.transpiler.schedule import Schedule
from qiskit_lowfreq.transpiler.timeline import Timeline, lay_out, only_final_measurements

Play = Callable[[NDArray[np.float64], int], Mapping[Any, int]]

_MOST_REMEMBERED_SHOTS = 10**7


class LabError(RuntimeError):
    """The lab's function failed.

    Attributes:
        job: A finished job with the circuits before it, and the shots so far of the last.
    """

    def __init__(self, message: str, job: JobV1 | None = None) -> None:
        super().__init__(message)
        self.job = job


class LabBackend(PulseBackend):
    """One qubit, driven by a function of yours that plays samples and returns counts.

    Args:
        frequency: The qubit frequency in Hz.
        sample_rate: Samples per second, or a `SampleGrid` with the instrument's length rules.
        play: `play(samples, shots)` starts from the ground state, plays the array, measures at its
            end, and returns counts such as {"0": 90, "1": 10}. The samples are those of
            `export.samples`.
        gates: The gates to start with; by default uncorrected ones of about 2.6 Larmor periods.
        full_scale: Roughly the drive D / 2 pi, in Hz, that a sample of 1 makes. With it the
            samples lie within [-1, 1], and clipping is an error; without it they are in Hz.
        t1: If known, in seconds.
        t2: If known, in seconds. `calibrate` keeps its sequences shorter.
    """

    def __init__(
        self,
        frequency: float,
        sample_rate: float | SampleGrid,
        play: Play,
        gates: GateSet | None = None,
        *,
        full_scale: float | None = None,
        t1: float | None = None,
        t2: float | None = None,
    ) -> None:
        known = Qubit.two_level(frequency, t1, t2)
        grid = sample_rate
        if not isinstance(grid, SampleGrid):
            grid = SampleGrid(_checks.sample_rate("sample_rate", grid))
        if not callable(play):
            raise TypeError(f"play must be a function of (samples, shots), got {play!r}")
        self._instrument = Instrument(play)
        self._full_scale = full_scale
        properties = QubitProperties(known.t1, known.t2, known.frequency)
        # The readout error is not known, but Qiskit Aer cannot read a Target that says None.
        super().__init__("lab", [properties], grid, [InstructionProperties(0.0, 0.0)])
        self.set_gates(gates or GateSet.rwa(frequency, default_duration(known.frequency)))
        probe = QuantumCircuit(1)
        probe.x(0)
        self._samples(lay_out(probe, self._target), 0.0)

    @classmethod
    def _default_options(cls) -> Options:
        return Options(
            shots=1024,
            seed_simulator=None,
            carrier_phase=None,
            num_phases=7,
            memory=False,
            meas_level=2,
        )

    def run(self, circuits: Circuits | None = None, **options: Any) -> JobV1:
        """Play circuits that end in their one measurement.

        Args:
            circuits: A circuit or a list of them. `run_input` is another name for it.
            **options: These override `backend.options` for this call.
                shots: 1024 by default.
                carrier_phase: The starting carrier phase. With None, the shots are shared among
                    `num_phases` equally spaced phases, one call of `play` each.
                num_phases: 7 by default. An odd number serves half flux twice as well.
                memory: Whether to list each shot. `play` gives no order, so they are shuffled.
                seed_simulator: For that shuffle.

        Raises:
            LabError: If `play` raises or returns bad counts. It holds the data so far.
        """
        circuits = as_circuits(circuits, options)
        options = self._resolve_options(options)
        _checks.choice("meas_level", options["meas_level"], [2])
        shots, phases = options["shots"], [options["carrier_phase"]]
        if options["memory"]:
            _checks.integer("shots with memory", shots, 1, _MOST_REMEMBERED_SHOTS)
        if phases[0] is None:
            count = min(_checks.integer("num_phases", options["num_phases"], 1), shots)
            phases = [2 * np.pi * index / count for index in range(count)]
        shares = [len(range(index, shots, len(phases))) for index in range(len(phases))]
        timelines = [self._checked_timeline(circuit) for circuit in circuits]
        tallies: list[Counter[str]] = []
        with self._instrument.lock:
            for circuit, timeline in zip(circuits, timelines, strict=True):
                keys, tally = ["0x0", hex(1 << (timeline.events[0].clbit or 0))], Counter[str]()
                try:
                    for phase, share in zip(phases, shares, strict=True):
                        returned = self._instrument.function(self._samples(timeline, phase), share)
                        tally += Counter(dict(zip(keys, _checked_counts(returned), strict=True)))
                except BaseException as error:
                    job = self._job(circuits, [*tallies, tally] if tally else tallies, options)
                    if not isinstance(error, Exception):
                        vars(error)["job"] = job  # Ctrl-C stays what it is, and keeps the data too.
                        raise
                    message = f"circuit {len(tallies)} ({circuit.name!r}) failed: {error!r}"
                    raise LabError(message, job) from error
                tallies.append(tally)
        return self._job(circuits, tallies, options)

    def set_gates(self, gates: GateSet, qubit: int = 0) -> None:
        """Play x and sx with these pulses from now on, and update the Target.

        Their frame is the lab's best knowledge of the qubit, so it becomes the Target's frequency.
        """
        super().set_gates(gates, qubit)
        known = self._target.qubit_properties[0]
        self._target.qubit_properties = [QubitProperties(known.t1, known.t2, gates.frame_frequency)]

    def _checked_timeline(self, circuit: QuantumCircuit) -> Timeline:
        timeline = lay_out(circuit, self._target)
        only_final_measurements(timeline, "to run in a lab")
        if not timeline.events:
            raise ValueError(f"circuit must end in a measurement, got none in {circuit.name!r}")
        return timeline

    def _samples(self, timeline: Timeline, phase: float) -> NDArray[np.float64]:
        grid = timeline.grid
        end = timeline.events[0].start if timeline.events else timeline.samples
        count = grid.pulse_samples(end / grid.rate)
        return sample_drive(Schedule(timeline, phase), grid.rate, 0, self._full_scale, count)

    def _job(
        self, circuits: list[QuantumCircuit], tallies: list[Counter[str]], options: dict[str, Any]
    ) -> JobV1:
        rng = np.random.default_rng(options["seed_simulator"])
        data: list[dict[str, Any]] = [{"counts": dict(tally)} for tally in tallies]
        if options["memory"]:
            for entry, tally in zip(data, tallies, strict=True):
                entry["memory"] = rng.permutation(list(tally.elements())).tolist()
        shots = [tally.total() for tally in tallies]
        return FinishedJob(self, circuits[: len(data)], data, shots, meas_level=2)


def _checked_counts(counts: Mapping[Any, int]) -> list[int]:
    """The numbers of zeros and of ones. They may add up to fewer shots, after post-selection."""
    if not isinstance(counts, Mapping) or not set(map(str, counts)) <= {"0", "1"}:
        raise TypeError(f'play must return counts such as {{"0": 90, "1": 10}}, got {counts!r}')
    numbers = [0, 0]
    for key, count in counts.items():
        numbers[int(key)] += _checks.integer(f"play's count of {key}", count)
    _checks.integer("the shots that play returns", sum(numbers), 1)
    return numbers
