"""Two levels under a filtered signal, with the derivatives that fitting the filter needs.

    H(t) = w01 |1><1| + s(t) sigma + (stark s^2 / w01 + longitudinal s) |1><1|

Here s = sum_k taps[k] base(t - k stride), and sigma is a Pauli matrix in the XY plane. Each time
step is one kick. A train of kicks is the smooth signal plus images at multiples of the step rate,
and those only add a Stark shift, which is taken out. That leaves an error of fourth order.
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
        azimuth: Of sigma, in radians.
        stark: What is left of the upper levels.
        longitudinal: Zero at half flux.
    """

    turn: float
    azimuth: float
    stark: float
    longitudinal: float


def kicked(
    base: Array, taps: Array, stride: int, couplings: Couplings
) -> tuple[ComplexArray, Array]:
    """The evolution U in the frame of the idle qubit, which is the lab's at the first kick.

    Args:
        base: The signal times the time step, in radians. It must end in enough zeros for the taps.
        taps: The filter.
        stride: Steps between two taps.
        couplings: The Hamiltonian.

    Returns:
        U, of shape (2, 2), and the slopes r, of shape (taps + 1, 3). A small change d of a tap,
        or last of `stark`, turns U into U exp(-i d r . pauli / 2).
    """
    slopes = np.zeros((len(taps) + 1, 3))
    a, b = _kicked(base, taps, stride, *couplings, slopes)
    return np.array([[a, -b.conjugate()], [b, a.conjugate()]]), slopes


@compiled
def _kicked(
    base: Array,
    taps: Array,
    stride: int,
    turn: float,
    azimuth: float,
    stark: float,
    longitudinal: float,
    slopes: Array,
) -> tuple[complex, complex]:
    count = len(base)
    kicks = np.zeros(count)
    for tap in range(len(taps)):
        kicks[tap * stride :] += taps[tap] * base[: count - tap * stride]

    shift = stark / turn + turn / 6  # The second term cancels the images' shift.
    a = 1.0 + 0.0j  # U = [[a, -b*], [b, a*]]
    b = 0.0j
    axis = np.exp(-1j * azimuth)
    one_step = np.exp(1j * turn)
    sensitivity = np.zeros((3, count))
    for step in range(count):
        kick = kicks[step]
        height = -(shift * kick + longitudinal) * kick / 2  # |1><1| is -Z / 2, up to a phase.
        tilt = -(shift * kick + longitudinal / 2)
        z_across = -a * b  # Half of Z before the kick; see below.
        z_along = (abs(a) ** 2 - abs(b) ** 2) / 2
        angle = np.sqrt(kick**2 + height**2)
        sine = np.sin(angle) / angle if angle > 0 else 1.0
        diagonal = np.cos(angle) - 1j * sine * height
        lower = -1j * sine * kick * axis
        new_a = diagonal * a - np.conj(lower) * b
        b = lower * a + np.conj(diagonal) * b
        a = new_a

        # sigma and Z in the middle of the kick, as Bloch vectors at the start: x + iy, and z.
        sigma_across = axis * a**2 - np.conj(axis) * b**2
        sigma_along = 2 * (np.conj(a * axis) * b).real
        z_across -= a * b
        z_along += (abs(a) ** 2 - abs(b) ** 2) / 2
        sensitivity[0, step] = 2 * (sigma_across + tilt * z_across).real
        sensitivity[1, step] = 2 * (sigma_across + tilt * z_across).imag
        sensitivity[2, step] = 2 * (sigma_along + tilt * z_along)
        slopes[-1, 0] -= kick**2 / turn * z_across.real
        slopes[-1, 1] -= kick**2 / turn * z_across.imag
        slopes[-1, 2] -= kick**2 / turn * z_along
        axis *= one_step

    for tap in range(len(taps)):
        for component in range(3):
            delayed = sensitivity[component, tap * stride :]
            slopes[tap, component] = np.dot(delayed, base[: len(delayed)])
    return a, b
