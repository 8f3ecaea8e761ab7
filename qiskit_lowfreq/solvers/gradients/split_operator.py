"""Two levels under a sampled signal, with the generators for the line fit and the crosstalk scan.

    H(t) = w01 |1><1| + s(t) sigma + (stark s^2 / w01 + longitudinal s) |1><1|

Here sigma is a Pauli matrix in the XY plane. The method is the split-operator one: the qubit idles
between steps, and each step applies the signal's whole area at once. That is the smooth signal plus
images at multiples of the step rate. The images only add a Stark shift, which is taken out, so the
error that is left is of fourth order in the step.

On two levels a generator is G = r . pauli / 2, and is given as its rotation vector r.

This kernel stays beside the solver's because it is several times faster on two levels, as
`python -m benchmarks.calibration --kernels` measures.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils.compiled import compiled
from qiskit_lowfreq._utils.types import Array, ComplexArray


class Couplings(NamedTuple):
    """The constants of the Hamiltonian above.

    Attributes:
        turn: w01 times the time step, in radians.
        azimuth: The direction of sigma at the first step, in radians.
        stark: The dimensionless Stark shift that stands for the upper levels.
        longitudinal: The dimensionless coupling to |1><1|, which is zero at half flux.
    """

    turn: float
    azimuth: float
    stark: float
    longitudinal: float


class TwoLevelGradient(NamedTuple):
    """A propagator U and its generators: a small change d turns U into U exp(-i d r . pauli / 2).

    Attributes:
        unitary: U, of shape (2, 2), with its global phase left out.
        by_signal: r for the signal's area in each step, of shape (3, steps).
        by_stark: r for `Couplings.stark`, of shape (3,).
        by_longitudinal: r for `Couplings.longitudinal`, of shape (3,).
        by_turn: r for `Couplings.turn`, of shape (3,), up to a last rotation about Z. It leaves
            out the small change of the Stark shift.
    """

    unitary: ComplexArray
    by_signal: Array
    by_stark: Array
    by_longitudinal: Array
    by_turn: Array


def two_level_gradient(areas: Array, couplings: Couplings) -> TwoLevelGradient:
    """The evolution in the frame of the idle qubit, which is the lab's at the first step.

    Args:
        areas: The signal s times the time step, in radians, of shape (steps,).
        couplings: The Hamiltonian.

    Returns:
        The propagator, and its exact derivatives by every area and by the couplings.
    """
    return TwoLevelGradient(*_sweep(areas, *couplings))


@compiled
def _sweep(
    areas: Array, turn: float, azimuth: float, stark: float, longitudinal: float
) -> tuple[ComplexArray, Array, Array, Array, Array]:
    shift = stark / turn + turn / 6  # The second term cancels the images' shift.
    a = 1.0 + 0.0j  # U = [[a, -b*], [b, a*]]
    b = 0.0j
    axis = np.exp(-1j * azimuth)
    one_step = np.exp(1j * turn)
    by_signal = np.empty((3, len(areas)))
    by_stark = np.zeros(3)
    by_longitudinal = np.zeros(3)
    by_turn = np.zeros(3)
    for step, area in enumerate(areas):
        # The step is S = exp(-i (area sigma + height Z)), since |1><1| is -Z / 2 up to a phase.
        height = -(shift * area + longitudinal) * area / 2
        squared = area**2 + height**2
        angle = np.sqrt(squared)
        cosine = np.cos(angle)
        sinc = np.sin(angle) / angle if angle > 0 else 1.0

        # For S = exp(-i v . pauli), i S^+ dS = w . pauli with the Jacobian of SU(2):
        # w = direct dv + parallel (v . dv) v - sinc^2 (v x dv).
        direct = sinc * cosine
        parallel = (1 - direct) / squared if angle > 0 else 0.0
        mixed = parallel * area * height
        across = complex(direct + parallel * area**2, -(sinc**2) * height)
        of_area = _seen_from_start(a, b, across * axis, mixed)
        across = complex(mixed, sinc**2 * area)
        of_height = _seen_from_start(a, b, across * axis, direct + parallel * height**2)
        height_by_area = -(shift * area + longitudinal / 2)
        height_by_stark = -(area**2) / (2 * turn)
        for k in range(3):
            by_signal[k, step] = of_area[k] + height_by_area * of_height[k]
            by_stark[k] += height_by_stark * of_height[k]
            by_longitudinal[k] -= area / 2 * of_height[k]

        diagonal = complex(cosine, -sinc * height)
        lower = -1j * sinc * area * axis
        a, b = diagonal * a - np.conj(lower) * b, lower * a + np.conj(diagonal) * b
        axis *= one_step
        of_idling = _seen_from_start(a, b, 0.0j, -0.5)
        for k in range(3):
            by_turn[k] += of_idling[k]
    unitary = np.array([[a, -np.conj(b)], [b, np.conj(a)]])
    return unitary, by_signal, by_stark, by_longitudinal, by_turn


@compiled
def _seen_from_start(a: complex, b: complex, across: complex, z: float) -> tuple[float, ...]:
    """The rotation vector r of U^+ (w . pauli) U, for w_x + i w_y = `across` and w_z = `z`."""
    lower = across * a * a - np.conj(across) * b * b - 2 * z * a * b
    populations = (a * np.conj(a) - b * np.conj(b)).real
    upper = z * populations + 2 * (np.conj(b) * across * a).real
    return 2 * lower.real, 2 * lower.imag, 2 * upper
