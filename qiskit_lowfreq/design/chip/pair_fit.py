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
from qiskit_lowfreq.design.least_squares import Linearised, mean_error_residuals, minimise
from qiskit_lowfreq.metrics.fidelity import ideal_gate
from qiskit_lowfreq.model.chip.pair import Pair
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES
from qiskit_lowfreq.pulses.partner_drive import PartnerDrive
from qiskit_lowfreq.pulses.pulse import Pulse, rwa_amplitude
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.pulses.series import fourier
from qiskit_lowfreq.solvers.gradients.drive_frame import Tangents, drive_frame_gradient
from qiskit_lowfreq.solvers.interface import Drives, PortSignals
from qiskit_lowfreq.solvers.playing import Played, PulseSignal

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
def fit_pair_gate(gate: PairGate) -> Rotation | None:
    """The fitted gate, or None if it is a CX that would need too strong a drive."""
    fit = _Fit(gate)
    point = fit.start()
    if point is None:
        return None
    point, error = fit.minimised(gate.pair._cluster.states, point, evaluations=60)
    if error < _PROMISING:
        point, _ = fit.minimised(_UPPER_LEVELS, point, evaluations=6)
    return fit.rotation(point)


class _Fit:
    """A point holds the coefficients by port, term and quadrature, and then the virtual Z.

    The terms are orthonormal combinations of the cosines, so that their squares are the energy.
    """

    def __init__(self, gate: PairGate) -> None:
        self._gate = gate
        pair = gate.pair
        self._frequency = pair.frequencies[gate.position]
        self._angle = GATE_ANGLES.get(gate.name, math.pi)
        controls = [1 - gate.position] if gate.name == "cx" else []
        self._target = ideal_gate((0, 1), [*controls, gate.position], self._angle)
        self._amplitude = rwa_amplitude(gate.duration, math.pi)
        period = pair._cluster.phase_period
        self._phases = fourier.grid(round(period / math.pi) * _PHASES_IN_PI, period)

        cosines = self._cosines(np.linspace(0, gate.duration, 16 * _TERMS))
        triangle = np.linalg.qr(cosines.T).R
        self._to_cosines = solve_triangular(triangle / triangle[0, 0], np.eye(_TERMS))

    def start(self) -> Array | None:
        """Plain pulses that would be right if the qubit were driven slowly.

        For a CX they cancel the target's transition where the control is in level 0, which is known
        as selective darkening. That takes two ports that tell the control's levels apart.
        """
        position = self._gate.position
        own, other = 1 + position, 2 - position
        hamiltonian = self._gate.pair._cluster.hamiltonian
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

    def minimised(self, levels: int, start: Array, evaluations: int) -> tuple[Array, float]:
        """The nearest minimum on so many levels, and its error without the penalty."""
        hamiltonian = self._gate.pair._cluster.hamiltonian.truncated(levels)
        penalty = _POWER_PENALTY * np.eye(len(start))[:-1]

        def linearised(point: Array) -> Linearised:
            residuals, jacobian = self._errors(hamiltonian, point)
            return np.append(residuals, penalty @ point), np.vstack([jacobian, penalty])

        point, cost = minimise(linearised, start, evaluations, least_gain=1e-2)
        return point, cost - float(np.sum((penalty @ point) ** 2))

    def rotation(self, point: Array) -> Rotation:
        """The gate at a point."""
        pair, position, name, _ = self._gate
        pulses = self._pulses(point)
        indices = pair.indices[position], pair.indices[1 - position]
        drive = PartnerDrive(name, *indices, pulses[1 - position], float(point[-1]))
        return Rotation(pulses[position], self._angle, self._frequency, partner_drive=drive)

    def _pulses(self, point: Array) -> list[Pulse]:
        shapes = self._to_cosines @ point[:-1].reshape(2, _TERMS, 2)
        shapes[:, 0, 0] -= 1  # A `shape` is added to the plain pulse.
        return [Pulse(self._gate.duration, self._amplitude, shape=shape) for shape in shapes]

    def _errors(self, hamiltonian: Hamiltonian, point: Array) -> Linearised:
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
            hamiltonian, Played(drives, first, last), tangents, _TOLERANCE
        )
        return mean_error_residuals(gradient, self._target)

    def _signal_tangents(self, times: Array) -> ComplexArray:
        """The derivatives of both ports' signals by a point: (1, parameters, 2, *times.shape)."""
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
