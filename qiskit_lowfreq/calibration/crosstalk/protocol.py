"""The protocol of `calibrate(backend, "crosstalk", qubit=[...])`.

All the qubits play random sequences at once, with the cancellation that is known so far. What is
left of each leak is fitted, and the next sequences are longer. A last scan, which is not fitted,
measures the coherent error of the final gates.

Each qubit has a `CrosstalkProtocol`, so that results, files and resuming are as for any method.
They share one `Neighbours`, which holds the fits and makes each step's circuits for all of them.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit_experiments.framework import ExperimentData

from qiskit_lowfreq.calibration.crosstalk.leak_fit import LeakFit
from qiskit_lowfreq.calibration.protocol import (
    RANDOM_SEQUENCE_SHOTS,
    BadFit,
    Protocol,
    Step,
    Steps,
)
from qiskit_lowfreq.calibration.settings import Settings
from qiskit_lowfreq.design.chip.cancellation import (
    check_full_scale,
    crosstalk_matrix,
    with_cancellation,
)
from qiskit_lowfreq.experiments.crosstalk.response import leak_responses
from qiskit_lowfreq.experiments.crosstalk.scan import CrosstalkScan, Deviations, random_circuit
from qiskit_lowfreq.experiments.results import find
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.scheduling.target_data import full_scale_of, gate_samples, grid_of
from qiskit_lowfreq.scheduling.timeline import lay_out

_SCAN_PULSES = (3, 8, 32, 64, 96, 96, 96, 96, 96)
_TEST_PULSES = 128
_SEQUENCES_FOR_A_SOURCE = 112
_TEST_SEQUENCES = 160
_POLE_SEQUENCES = 6  # For each pole.
_SCAN_SHOTS = 1024
_REACH = 8e-9  # The earliest and the latest that a leak may come, by default.
_STEPS_IN_A_PERIOD = 20
_GOOD_ERROR = 1e-5


class Neighbours:
    """The qubits of one run, with the fit of the leaks into each."""

    def __init__(self, settings: list[Settings], backend: BackendV2) -> None:
        self._settings = settings
        self._target = backend.target
        self._grid = grid_of(backend.target)
        self._starts = {each.qubit: each.start.replace(cancellation=None) for each in settings}
        self._seed = np.random.SeedSequence(settings[0].sequence_seed).entropy
        self._circuits: dict[int, dict[int, list[QuantumCircuit]]] = {}
        self._gates: dict[int, GateSet] | None = self._starts

        starts = self._starts.values()
        fastest = max(gates.frame_frequency for gates in starts)
        self._substeps = math.ceil(_STEPS_IN_A_PERIOD * fastest / self._grid.rate)
        rate = self._substeps * self._grid.rate
        # The taps must be dense enough for all that the pulses' spectra hold.
        highest = max(gates.frame_frequency + 2 / gates.sx.duration for gates in starts)
        stride = max(math.floor(rate / (3 * highest)), 1)
        taps_aside = math.ceil((settings[0].reach or _REACH) * rate / stride)
        self._shifts = stride * np.arange(-taps_aside, taps_aside + 1)
        self.fits = {
            victim: LeakFit([each for each in self._starts if each != victim], self._shifts / rate)
            for victim in self._starts
        }

    def update(self, victim: int, deviations: Deviations) -> None:
        """Add one qubit's scan to its fit."""
        self.fits[victim].update(deviations)
        self._gates = None

    @property
    def gates(self) -> dict[int, GateSet]:
        """Each qubit's gates, which cancel the leaks as they are known by now."""
        if self._gates is None:
            leaks = {
                (source, victim): partial(fit.response, source)
                for victim, fit in self.fits.items()
                for source in fit.sources
            }
            gates = with_cancellation(self._starts, crosstalk_matrix(leaks, list(self.fits)), None)
            check_full_scale(gates, {port: full_scale_of(self._target, port) for port in gates})
            self._gates = gates
        return self._gates

    def scan(self, qubit: int, step: int) -> CrosstalkScan:
        """One qubit's part of a scan. Scans are numbered from 0, and the test is the last."""
        if step not in self._circuits:
            self._circuits = {step: self._all_circuits(step)}
        return CrosstalkScan([qubit], self.gates[qubit], self._circuits[step][qubit])

    def _all_circuits(self, step: int) -> dict[int, list[QuantumCircuit]]:
        is_test = step == len(_SCAN_PULSES)
        longest = min(each.longest_sequence for each in self._settings)
        pulses = min(_TEST_PULSES if is_test else _SCAN_PULSES[step], longest)
        slowest = max(gate_samples(gates, "sx", self._grid) for gates in self._starts.values())
        count = _TEST_SEQUENCES if is_test else _SEQUENCES_FOR_A_SOURCE * (len(self.fits) - 1)
        rng = np.random.default_rng([self._seed, step])  # type: ignore[arg-type]
        circuits: dict[int, list[QuantumCircuit]] = {qubit: [] for qubit in self.fits}
        # In a random order, a drift of the readout cannot pass for a contrast.
        endings = rng.permutation([0] * count + [1, -1] * _POLE_SEQUENCES).tolist()
        for number, ideal_z in enumerate(endings):
            together = {
                qubit: random_circuit(gates, self._grid, pulses * slowest, ideal_z, rng)
                for qubit, gates in self.gates.items()
            }
            if not (is_test or ideal_z):
                self._note_responses(together)
            for qubit, circuit in together.items():
                circuit.metadata["number"] = number
                circuits[qubit].append(circuit)
        return circuits

    def _note_responses(self, together: dict[int, QuantumCircuit]) -> None:
        """Write into each circuit's metadata all that its fit needs, so that a run can resume."""
        width = max(together) + 1
        whole = QuantumCircuit(width, width)
        for qubit, circuit in together.items():
            whole.compose(circuit, [qubit], [qubit], inplace=True, copy=False)
        timeline = lay_out(whole, self._target)
        responses = leak_responses(timeline, list(together), self._substeps, self._shifts)
        for qubit, response in responses.items():
            together[qubit].metadata["response"] = response.ravel().tolist()
            together[qubit].metadata["cancelled"] = float(np.sum(response * self.fits[qubit].taps))


class CrosstalkProtocol(Protocol):
    """One qubit's part of the run."""

    is_joint = True

    def __init__(self, settings: Settings, backend: BackendV2, neighbours: Neighbours) -> None:
        super().__init__(settings, backend)
        self._neighbours = neighbours
        self._qubit = settings.qubit
        self._scans = 0
        # The closing benchmark must not play the same sequences on every qubit.
        self._rng = self._rng.spawn(settings.qubit + 1)[-1]

    def share(self, data: ExperimentData) -> None:
        """Fit a scan, before any qubit's next step is made from all the fits."""
        if data.experiment_type != "CrosstalkScan":
            return
        if (found := find(data, "error_together")).quality != "good":
            raise BadFit(f"crosstalk scan {self._scans + 1}: {found.reason}")
        if self._scans < len(_SCAN_PULSES):
            self._neighbours.update(self._qubit, Deviations.of(data))
        self._scans += 1

    def steps(self) -> Steps[None]:
        """The scans, the test, and the closing benchmark."""
        for step in range(len(_SCAN_PULSES)):
            yield self._scan_step(f"crosstalk scan {step + 1}", step, _SCAN_SHOTS)
        self.crosstalk = self._neighbours.fits[self._qubit].leaks()
        test = yield self._scan_step("gates together", len(_SCAN_PULSES), RANDOM_SEQUENCE_SHOTS)
        error = self.coherent_error = find(test, "error_together").value
        verdict = yield from self._check()
        if error.nominal_value > _GOOD_ERROR:
            self.problems.append(
                f"played together, the gates have a coherent error of {error:.1ueS} per pulse; "
                "calibrate each qubit's own gates again, or raise reach if a leak may come late"
            )
        if verdict.problem is not None:
            self.problems.append(verdict.problem)

    def usual_steps(self) -> list[Step]:
        """Nothing, since a preview is of one qubit."""
        return []

    def _scan_step(self, name: str, step: int, most_shots: int) -> Step:
        self.gates = self._neighbours.gates[self._qubit]
        shots = min(self.settings.shots, most_shots)
        return Step(name, self._neighbours.scan(self._qubit, step), shots, self._can_fix_phase)
