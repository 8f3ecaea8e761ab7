"""The protocol of `calibrate(backend, "crosstalk", qubit=[...])`.

All the qubits play random sequences at once, with the cancellation that is known so far. What is
left of each leak is fitted, and the next sequences are longer. A last scan, which is not fitted,
measures the coherent error of the final gates.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit_experiments.framework import ExperimentData
from uncertainties import UFloat

from qiskit_lowfreq.calibration.crosstalk.leak_fit import Leak, LeakFit
from qiskit_lowfreq.calibration.findings import Findings, Progress
from qiskit_lowfreq.calibration.protocol import BadFit, CalibrationStep, Hardware, Protocol, Steps
from qiskit_lowfreq.calibration.settings import Settings
from qiskit_lowfreq.design.chip.cancellation import (
    check_full_scale,
    crosstalk_matrix,
    with_cancellation,
)
from qiskit_lowfreq.experiments.crosstalk.response import leak_responses
from qiskit_lowfreq.experiments.crosstalk.scan import CrosstalkScan, Deviations, random_circuit
from qiskit_lowfreq.experiments.randomized.error_check import Verdict
from qiskit_lowfreq.experiments.results import find
from qiskit_lowfreq.scheduling.target_data import full_scale_of, gate_samples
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


@dataclass(frozen=True)
class CrosstalkFindings(Findings):
    """What the crosstalk protocol ends with, for one qubit."""

    coherent_error: UFloat
    crosstalk: dict[int, Leak]


class CrosstalkProtocol(Protocol):
    """Learns the leaks between all of its qubits, and adds their cancellation to the gates.

    Attributes:
        gates: Each qubit's gates by its index. They cancel the leaks as they are known by now.
        fits: The fit of the leaks into each qubit, by its index.
    """

    def __init__(self, all_settings: Sequence[Settings], hardware: Hardware) -> None:
        super().__init__(all_settings, hardware)
        self._starts = {each.qubit: each.start.replace(cancellation=None) for each in all_settings}
        self.gates = self._starts
        self._seed = np.random.SeedSequence(all_settings[0].sequence_seed).entropy
        # The closing benchmark must not play the same sequences on every qubit.
        seeded = zip(self.qubits, self._rngs, strict=True)
        self._rngs = [rng.spawn(qubit + 1)[-1] for qubit, rng in seeded]

        starts = self._starts.values()
        fastest = max(gates.frame_frequency for gates in starts)
        self._substeps = math.ceil(_STEPS_IN_A_PERIOD * fastest / self.grid.rate)
        rate = self._substeps * self.grid.rate
        # The taps must be dense enough for all that the pulses' spectra hold.
        highest = max(gates.frame_frequency + 2 / gates.sx.duration for gates in starts)
        stride = max(math.floor(rate / (3 * highest)), 1)
        taps_aside = math.ceil((all_settings[0].reach or _REACH) * rate / stride)
        self._shifts = stride * np.arange(-taps_aside, taps_aside + 1)
        self.fits = {
            victim: LeakFit([each for each in self._starts if each != victim], self._shifts / rate)
            for victim in self._starts
        }

    def steps(self) -> Steps[list[CrosstalkFindings]]:
        """Yield the scans, the test and the closing benchmark, and return each qubit's leaks."""
        shots = self.all_settings[0].sequence_shots
        for step in range(len(_SCAN_PULSES)):
            name = f"crosstalk scan {step + 1}"
            scans = yield from self._scan(name, step, min(shots, _SCAN_SHOTS))
            for fit, data in zip(self.fits.values(), scans, strict=True):
                fit.update(Deviations.of(data))
            self._cancel_leaks()
        tests = yield from self._scan("gates together", len(_SCAN_PULSES), shots)
        checks = yield self._check_step(self.gates.values())
        return list(map(_findings, self.fits.values(), tests, checks))

    def progress(self) -> list[Progress]:
        """Return each qubit's gates, with the cancellation so far."""
        return [Progress(gates) for gates in self.gates.values()]

    def _scan(self, name: str, step: int, shots: int) -> Steps[Sequence[ExperimentData]]:
        """Play a scan on all qubits, and return their data. The first has `step` 0."""
        circuits = self._circuits(step)
        scans = [CrosstalkScan([each], self.gates[each], circuits[each]) for each in self.qubits]
        datasets = yield CalibrationStep(name, scans, shots, self.hardware.can_fix_phase)
        for qubit, data in zip(self.qubits, datasets, strict=True):
            if (found := find(data, "error_together")).quality != "good":
                raise BadFit(f"qubit {qubit}, {name}: {found.reason}")
        return datasets

    def _cancel_leaks(self) -> None:
        """Give the starting gates the cancellation of the leaks as they are now fitted."""
        leaks = {
            (source, victim): partial(fit.response, source)
            for victim, fit in self.fits.items()
            for source in fit.sources
        }
        gates = with_cancellation(self._starts, crosstalk_matrix(leaks, list(self.fits)), None)
        check_full_scale(gates, {port: full_scale_of(self.hardware.target, port) for port in gates})
        self.gates = {qubit: gates[qubit] for qubit in self.qubits}

    def _circuits(self, step: int) -> dict[int, list[QuantumCircuit]]:
        """Return each qubit's random circuits for a scan. The test comes after the last scan."""
        is_test = step == len(_SCAN_PULSES)
        longest = min(each.longest_sequence for each in self.all_settings)
        pulses = min(_TEST_PULSES if is_test else _SCAN_PULSES[step], longest)
        slowest = max(gate_samples(gates, "sx", self.grid) for gates in self._starts.values())
        count = _TEST_SEQUENCES if is_test else _SEQUENCES_FOR_A_SOURCE * (len(self.fits) - 1)
        rng = np.random.default_rng([self._seed, step])  # type: ignore[arg-type]
        circuits: dict[int, list[QuantumCircuit]] = {qubit: [] for qubit in self.fits}
        # In a random order, a drift of the readout cannot pass for a contrast.
        endings = rng.permutation([0] * count + [1, -1] * _POLE_SEQUENCES).tolist()
        for number, ideal_z in enumerate(endings):
            together = {
                qubit: random_circuit(gates, self.grid, pulses * slowest, ideal_z, rng)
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
        timeline = lay_out(whole, self.hardware.target)
        responses = leak_responses(timeline, list(together), self._substeps, self._shifts)
        for qubit, response in responses.items():
            together[qubit].metadata["response"] = response.ravel().tolist()
            together[qubit].metadata["cancelled"] = float(np.sum(response * self.fits[qubit].taps))


def _findings(fit: LeakFit, test: ExperimentData, check: ExperimentData) -> CrosstalkFindings:
    """Judge one qubit by its data from the last scan and from the closing benchmark."""
    error = find(test, "error_together").value
    verdict = Verdict.of(check)
    problems = []
    if error.nominal_value > _GOOD_ERROR:
        problems.append(
            f"played together, the gates have a coherent error of {error:.1ueS} per pulse; "
            "calibrate each qubit's own gates again, or raise reach if a leak may come late"
        )
    if verdict.problem is not None:
        problems.append(verdict.problem)
    return CrosstalkFindings(verdict.total, verdict.limit, tuple(problems), error, fit.leaks())
