"""Fits one gate of a coupled pair: a shaped pulse on each port, and a virtual Z on the partner.

On each port, I + iQ is sin^2(pi t / T) times a short cosine series, on the carrier of the gate's
own qubit. The signals are linear in those coefficients, so the exact Jacobian is cheap. The fit
runs at several carrier phases at once, first on the four computational states alone, and then with
the upper levels that shift them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.design.fits.loop import Candidate, Problem, Stage, descend
from qiskit_lowfreq.design.least_squares import Linearised, mean_error_residuals
from qiskit_lowfreq.metrics.fidelity import ideal_gate
from qiskit_lowfreq.metrics.gate_set_error import errors_by_phase
from qiskit_lowfreq.model.chip.pair import Pair
from qiskit_lowfreq.model.line.signal_chain import Route, SignalChain
from qiskit_lowfreq.pulses.gate_definition import define
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES
from qiskit_lowfreq.pulses.partner_drive import PartnerDrive
from qiskit_lowfreq.pulses.pulse import Pulse, rwa_amplitude
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.series import fourier
from qiskit_lowfreq.solvers.gradients.drive_frame import Tangents, drive_frame_gradient
from qiskit_lowfreq.solvers.interface import Drives, PortSignals
from qiskit_lowfreq.solvers.playing import Played, PulseSignal

CHECK_PHASES = fourier.grid(15, 2 * math.pi)  # An odd number stays distinct where the period is pi.
_TERMS = 10  # Of each cosine series.
_PHASES_IN_PI = 7
_POWER_PENALTY = 3e-4  # The energy of an uncorrected pi pulse costs the square of this as an error.
_UPPER_LEVELS = 16
_PROMISING = 1e-4  # A larger error on four states is not worth the upper levels.
_MOST_DRIVE = 1.5  # The start's amplitude over the qubit's frequency. No CX is found beyond it.
_TOLERANCE = 1e-6


class PairGate(NamedTuple):
    """A gate to fit. `position` is 0 or 1, for the gate's own qubit in the pair."""

    pair: Pair
    position: int
    name: str
    duration: float


@one_blas_thread()
def fit_pair_gate(gate: PairGate) -> Candidate | None:
    """The best `Rotation` found, with its error at the worst carrier phase on converged levels.

    It is None for a CX that would need too strong a drive.
    """
    problem = PairProblem(gate, gate.pair._cluster.states)
    start = problem.start()
    if start is None:
        return None
    free = range(len(start))
    best = descend(problem, start, Stage(free, 60))
    if best.error < _PROMISING:
        best = descend(PairProblem(gate, _UPPER_LEVELS), best.table, Stage(free, 6))
    return best._replace(error=problem.error(best.gate))


def wires(pair: Pair) -> tuple[Route, ...]:
    """The routes from a pair's two ports to its qubits, with no line, DAC or crosstalk."""
    return tuple(map(Route, pair.indices, range(2), map(SignalChain, pair.frequencies)))


class PairProblem(Problem):
    """The rows are the coefficients by port, term and quadrature, and then the virtual Z.

    The terms are orthonormal combinations of the cosines, so that their squares are the energy.
    """

    def __init__(self, gate: PairGate, levels: int) -> None:
        self._gate = gate
        self._cluster = cluster = gate.pair._cluster
        self._hamiltonian = cluster.hamiltonian.truncated(levels)
        self._frequency = cluster.frequencies[gate.position]
        self._angle = GATE_ANGLES.get(gate.name, math.pi)
        controls = [1 - gate.position] if gate.name == "cx" else []
        self.target = ideal_gate((0, 1), [*controls, gate.position], self._angle)
        self._amplitude = rwa_amplitude(gate.duration, math.pi)
        period = cluster.phase_period
        self._phases = fourier.grid(round(period / math.pi) * _PHASES_IN_PI, period)

        cosines = self._cosines(np.linspace(0, gate.duration, 16 * _TERMS))
        triangle = np.linalg.qr(cosines.T).R
        self._to_cosines = solve_triangular(triangle / triangle[0, 0], np.eye(_TERMS))

    def start(self) -> Array | None:
        """The rows for plain pulses that would be right in a slow gate, or None if too strong.

        For a CX they cancel the target's transition where the control is in level 0, which is known
        as selective darkening. That takes two ports that tell the control's levels apart.
        """
        position = self._gate.position
        own, other = 1 + position, 2 - position
        hamiltonian = self._cluster.hamiltonian
        gauge = hamiltonian.gauge
        elements = gauge[:, None] * hamiltonian.couplings * gauge.conj()
        if hamiltonian.in_flux_form:
            elements = 1j * elements * self._frequency / hamiltonian.frequency
        by_partners_level = np.array([elements[:, own, 0], elements[:, 3, other]]).real
        coefficients = np.zeros((2, _TERMS, 2))
        if self._gate.name != "cx":
            coefficients[position, 0, 0] = self._angle / math.pi / by_partners_level[0, position]
            return np.append(coefficients, 0.0)
        coefficients[:, 0, 0] = np.linalg.lstsq(by_partners_level, [0, 1], rcond=0)[0]
        if np.abs(coefficients).max() * self._amplitude > _MOST_DRIVE * self._frequency:
            return None
        return np.append(coefficients, math.pi / 2)  # X is i Rx(pi).

    def regularisation(self, stage: Stage) -> Array:
        """A penalty on the pulses' energy. The virtual Z costs nothing."""
        return np.append(np.full(len(stage.free) - 1, _POWER_PENALTY), 0.0)[:, None]

    def judged(self, table: Array, cost: float) -> Candidate:
        """Rank by the mean error on the fit's own levels, since converged ones are slow."""
        return Candidate(self, table, cost - float(np.sum((_POWER_PENALTY * table[:-1]) ** 2)))

    def errors(self, gate: Rotation) -> Array:
        """The errors at `CHECK_PHASES`, on as many levels as the gate needs."""
        played = define(gate, self._cluster.indices[self._gate.position])
        return errors_by_phase(self._cluster, wires(self._gate.pair), [played], CHECK_PHASES)

    def gate(self, table: Array) -> Rotation:
        pair, position, name, _ = self._gate
        pulses = self._pulses(table.ravel())
        indices = pair.indices[position], pair.indices[1 - position]
        drive = PartnerDrive(name, *indices, pulses[1 - position], float(table[-1, 0]))
        return Rotation(pulses[position], self._angle, self._frequency, partner_drive=drive)

    def _pulses(self, point: Array) -> list[Pulse]:
        shapes = self._to_cosines @ point[:-1].reshape(2, _TERMS, 2)
        shapes[:, 0, 0] -= 1  # A `shape` is added to the plain pulse.
        return [Pulse(self._gate.duration, self._amplitude, shape=shape) for shape in shapes]

    def residuals(self, values: Array, stage: Stage) -> list[Linearised]:
        (point,) = values
        pair, position, _, duration = self._gate
        signals = [PulseSignal(pulse, self._frequency) for pulse in self._pulses(point)]
        drives = Drives([PortSignals(tuple(signals))], self._phases[None])
        first = np.zeros((1, len(self._phases), 2))
        first[..., position] = self._phases
        last = first + 2 * math.pi * np.array(pair.frequencies) * duration
        last[..., 1 - position] += point[-1]

        of_first, of_last = np.zeros((2, 1, len(point), 2))
        of_last[0, -1, 1 - position] = 1.0
        tangents = Tangents(self._signal_tangents, of_first, of_last)
        gradient = drive_frame_gradient(
            self._hamiltonian, Played(drives, first, last), tangents, _TOLERANCE
        )
        return [mean_error_residuals(gradient, self.target)]

    def _signal_tangents(self, times: Array) -> ComplexArray:
        """The derivatives of both ports' signals by each row: (1, rows, 2, *times.shape)."""
        carrier = self._amplitude * np.exp(2j * np.pi * self._frequency * times)
        terms = np.tensordot(self._to_cosines.T, self._cosines(times), axes=1) * carrier
        in_phase_and_quadrature = np.stack([terms, -1j * terms], axis=1).reshape(-1, *times.shape)
        count = len(in_phase_and_quadrature)
        tangents = np.zeros((1, 2 * count + 1, 2, *times.shape), dtype=complex)
        for port in range(2):
            tangents[0, port * count : (port + 1) * count, port] = in_phase_and_quadrature
        return tangents

    def _cosines(self, times: Array) -> Array:
        angles = np.pi * times / self._gate.duration
        return np.sin(angles) ** 2 * np.cos(np.multiply.outer(np.arange(_TERMS), angles))
