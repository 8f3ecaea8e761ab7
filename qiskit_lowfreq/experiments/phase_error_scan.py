"""Measures the phase error of X and SX over a grid of quadratures and detunings.

This is the measured counterpart of `phase_error_map`. Each gate has a contour of zero phase error,
and where the two contours cross, one quadrature and one detuning serve both gates.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit_experiments.framework import ArtifactData, BaseAnalysis, ExperimentData
from scipy.spatial.distance import cdist

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.design.pseudo_identity_geometry import Geometry
from qiskit_lowfreq.design.sweeps.grids import PhaseErrorMap, checked_axes
from qiskit_lowfreq.experiments.base import SequenceExperiment, candidate_gate, sequence
from qiskit_lowfreq.experiments.pseudo_identity import checked_repetitions, pseudo_identity_circuits
from qiskit_lowfreq.experiments.pseudo_identity_analysis import trace
from qiskit_lowfreq.experiments.results import contrast_fault, result, signals
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.pulse import Pulse


class PhaseErrorScan(SequenceExperiment):
    """Runs `PhaseError` for X and SX over a grid, and finds where their low-error contours cross.

    The results are "quadrature", in seconds, and "detuning", in Hz, at the crossing. The artifacts
    "x_map" and "sx_map" hold the fields of what `phase_error_map` returns, with "contour" and
    "wrapped_contour".

    A wrapped contour is a false minimum, at which the error amounts to a whole turn. Each cell also
    plays a plain pi rotation, which tells it from the true contour. Calibrate the amplitudes first,
    so that this rotation works.

    Args:
        physical_qubits: A list of one qubit.
        quadratures: At least three values of the quadrature, in seconds.
        detunings: At least three values of the detuning, in Hz.
        gates: The gate set, of fixed pulses; by default the backend's.
        repetitions: As for `PhaseError`.
        backend: The backend to run on.

    Examples:
        >>> qubit = lf.Qubit.two_level(100e6, t1=20e-6, t2=20e-6)
        >>> backend = lf.FluxoniumBackend(qubit, lf.design_gates(qubit, 40e-9, "quadrature"))
        >>> grid = [-0.5e-9, 0.5e-9, 1.5e-9], [-3e6, 0, 3e6]
        >>> experiment = lf.experiments.PhaseErrorScan([0], *grid, repetitions=[1])
        >>> data = experiment.run(backend, seed_simulator=1).block_for_results()
        >>> found = data.analysis_results("quadrature", dataframe=True).iloc[0].value
        >>> round(found.nominal_value * 1e9, 1)  # Near 1 / (4 w), in ns.
        0.4
    """

    def __init__(
        self,
        physical_qubits: Sequence[int],
        quadratures: ArrayLike,
        detunings: ArrayLike,
        gates: GateSet | None = None,
        repetitions: Iterable[int] = (1, 2, 3, 5),
        backend: BackendV2 | None = None,
    ) -> None:
        super().__init__(physical_qubits, PhaseErrorScanAnalysis(), gates, backend)
        self._axes = [np.unique(axis).tolist() for axis in checked_axes(quadratures, detunings)]
        for name, axis in zip(("quadratures", "detunings"), self._axes, strict=True):
            checks.integer(f"the number of different {name}", len(axis), 3)
        self._repetitions = checked_repetitions(repetitions)
        self._store_arguments(repetitions=self._repetitions)

    def circuits(self) -> list[QuantumCircuit]:
        """Build the experiment's circuits.

        Returns:
            An empty circuit as the readout's reference, and then the circuits of each cell.
        """
        gates = self.gates
        circuits = [sequence([], basis="ground")]
        for name, angle in GATE_ANGLES.items():
            checks.instance(f"gates.{name}", gates.pulse(name), Pulse)
            for quadrature, detuning in itertools.product(*self._axes):
                cell = {"quadrature": quadrature, "detuning": detuning}
                pulse = getattr(gates, name).replace(**cell)
                circuits += pseudo_identity_circuits(
                    Geometry("phase", angle), pulse, gates, self._repetitions, gate=name, **cell
                )
                flip = [candidate_gate(pulse, angle, gates)] * round(math.pi / angle)
                circuits.append(sequence(flip, basis="flip", gate=name, **cell))
        return circuits


class PhaseErrorScanAnalysis(BaseAnalysis):
    """Builds both gates' maps, and finds their crossing. `PhaseErrorScan` lists the results."""

    def _run_analysis(self, experiment_data: ExperimentData) -> tuple[list[Any], list[Any]]:
        maps, faults = zip(*(_map(experiment_data.data(), n) for n in GATE_ANGLES), strict=True)
        figure, axes = new_figure(1, 2, size=(10, 4))
        results: list[Any] = []
        for name, each, panel in zip(GATE_ANGLES, maps, axes, strict=True):
            each.plot(panel)
            fields = {
                **vars(each),
                "contour": each.contour(),
                "wrapped_contour": each.contour(True),
            }
            results.append(ArtifactData(name=f"{name}_map", data=fields))
        point, errors, reason = _crossing(*maps)
        reason = faults[0] or faults[1] or reason
        if not reason:
            for panel in axes:
                panel.plot(point[1] / 1e6, point[0] * 1e9, "w+", markersize=16, markeredgewidth=2)
        results.append(result("quadrature", point[0], errors[0], reason, unit="s"))
        results.append(result("detuning", point[1], errors[1], reason, unit="Hz"))
        return results, [figure]


def _map(records: list[dict[str, Any]], name: str) -> tuple[PhaseErrorMap, str | None]:
    """Return one gate's map, and a message if no pi rotation of it shows above the shot noise."""

    def select(*bases: str) -> list[dict[str, Any]]:
        return [
            record
            for record in records
            if record["metadata"]["basis"] in bases and record["metadata"].get("gate", name) == name
        ]

    cell = ("quadrature", "detuning")
    geometry = Geometry("phase", GATE_ANGLES[name])
    (quadratures, detunings, counts, _), table, noise = signals(
        select("+", "-", "z"), *cell, "repetitions", "basis"
    )
    traces = [[trace(geometry, counts, values, noise) for values in row] for row in table]
    metrics = np.array([[each.metric for each in row] for row in traces])
    tilts = np.array([[each.signed_error for each in row] for row in traces])
    swings = signals(select("ground"), "basis").values - signals(select("flip"), *cell).values
    swing_error = math.sqrt(2) * noise
    transfers = swings / max(swings.max(), swing_error)
    found = PhaseErrorMap(quadratures, detunings, geometry.angle, metrics, tilts, transfers)
    return found, contrast_fault(float(swings.max()), swing_error)


def _crossing(x: PhaseErrorMap, sx: PhaseErrorMap) -> tuple[Array, Array, str | None]:
    """Find the point at which the axis tilts of both gates vanish.

    Each gate's tilt is fitted by a plane, by least squares on the eight cells nearest to the
    contours' closest approach. The crossing is the common zero of the two planes.

    Returns:
        The quadrature in seconds and the detuning in Hz; their standard errors, from the scatter
        about the planes; and the reason why the point cannot be trusted, or None.
    """
    nowhere = np.full(2, np.nan)
    contours = [x.contour(), sx.contour()]
    if not all(map(len, contours)):
        return nowhere, nowhere, "a gate has no true low-error contour in this range"
    axes = (x.quadratures, x.detunings)
    spacing = np.array([np.ptp(axis) / (len(axis) - 1) for axis in axes])
    distances = cdist(contours[0] / spacing, contours[1] / spacing)
    first, second = np.unravel_index(distances.argmin(), distances.shape)
    centre = (contours[0][first] + contours[1][second]) / 2
    cells = (np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2) - centre) / spacing
    near = np.argsort((cells**2).sum(axis=1))[:8]
    design = np.c_[np.ones(len(near)), cells[near]]
    tilts = np.c_[x.tilts.ravel(), sx.tilts.ravel()][near]
    planes = np.linalg.lstsq(design, tilts, rcond=None)[0]
    inverse = np.linalg.pinv(planes[1:].T)
    offset = -inverse @ planes[0]
    at = np.append(1, offset)
    variances = ((tilts - design @ planes) ** 2).sum(axis=0) / (len(near) - 3)
    errors = np.sqrt(inverse**2 @ variances * (at @ np.linalg.pinv(design.T @ design) @ at))
    point = centre + offset * spacing
    inside = all(axis[0] <= value <= axis[-1] for axis, value in zip(axes, point, strict=True))
    reason = (
        None if inside and np.abs(offset).max() < 2 else "the contours do not cross in this range"
    )
    return point, errors * spacing, reason
