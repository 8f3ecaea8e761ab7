"""A gate's error as least-squares residuals, and the local search that minimises their squares."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, reduce
from itertools import product

import numpy as np
from scipy.linalg import qr
from scipy.optimize import least_squares

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.solvers.gradients.drive_frame import Gradient

# Residuals of shape (rows,), and their Jacobian of shape (rows, parameters).
Linearised = tuple[Array, Array]


def error_residuals(gradient: Gradient, target: ComplexArray) -> Linearised:
    """Real numbers whose squares add up to each drive's gate error, with their derivatives.

    With target^+ U = m_0 + m . sigma on d computational states, where sigma holds their Pauli
    matrices, the error is leakage + d |m|^2 / (d + 1), as in `unitary_error`. The residuals are
    the parts of m and of every leaked amplitude. They are nearly linear in the drive, so
    Gauss-Newton steps on them converge in a few iterations.

    Args:
        gradient: What each drive makes of the computational states, with derivatives.
        target: The wanted unitary, of shape (d, d).

    Returns:
        The residuals, of shape (drives, rows), and the Jacobian, (drives, rows, parameters).
    """
    # Entry 0 of the second axis is the value, and the others are its derivatives.
    both = np.concatenate([gradient.columns[:, None], gradient.derivatives], axis=1)
    drives, entries = both.shape[:2]
    states = len(target)
    projectors = (target @ _paulis(states)).conj().reshape(states**2, -1).T / states
    m = both[:, :, :states].reshape(drives, entries, -1) @ projectors
    # The global phase is that of m_0, and the error does not depend on it.
    m *= np.exp(-1j * np.angle(m[:, :1, :1]))
    phase_changes = m[:, 1:, :1].imag / np.maximum(m[:, :1, :1].real, 1e-12)
    m[:, 1:] -= 1j * phase_changes * m[:, :1]

    # Nor does it depend on the phase of an upper level, which a detuning turns quickly. A Jacobian
    # that kept this turning would hold the search back for nothing.
    leaked = both[:, :, states:]
    overlaps = (leaked[:, :1].conj() * leaked).sum(axis=-1, keepdims=True)
    phase_changes = overlaps[:, 1:].imag / np.maximum(overlaps[:, :1].real, 1e-300)
    leaked[:, 1:] -= 1j * phase_changes * leaked[:, :1]

    parts = [
        math.sqrt(states / (states + 1)) * m[..., 1:],
        leaked.reshape(drives, entries, -1) / math.sqrt(states),
    ]
    rows = np.concatenate(parts, axis=-1).view(float)
    return rows[:, 0], rows[:, 1:].swapaxes(1, 2)


@cache
def _paulis(states: int) -> ComplexArray:
    """The products of Pauli matrices on so many computational states, the identity first."""
    single = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    qubits = round(math.log2(states))
    return np.array([reduce(np.kron, factors) for factors in product(single, repeat=qubits)])


def mean_error_residuals(gradient: Gradient, target: ComplexArray) -> Linearised:
    """`error_residuals` as one flat list, whose squares add up to the drives' mean error."""
    residuals, jacobian = error_residuals(gradient, target)
    weight = 1 / math.sqrt(len(residuals))
    return weight * residuals.ravel(), weight * jacobian.reshape(residuals.size, -1)


def excess_residuals(signal: ComplexArray, moves: ComplexArray, limit: float) -> Linearised:
    """The share by which a signal's size passes a limit at each time, or 0, with its derivatives.

    Args:
        signal: The analytic signal in Hz, of shape (times,).
        moves: Its derivatives, of shape (parameters, times).
        limit: In Hz.

    Returns:
        The shares, of shape (times,), and their Jacobian, (times, parameters).
    """
    sizes = np.abs(signal)
    excess = np.maximum(sizes / limit - 1, 0)
    of_sizes = (moves * signal.conj()).real / np.maximum(sizes, limit)
    return excess, ((excess > 0) * of_sizes / limit).T


def stacked(*parts: Linearised) -> Linearised:
    """Join the residuals of several costs, and their Jacobians, into those of their sum."""
    residuals, jacobians = zip(*parts, strict=True)
    return np.concatenate(residuals), np.vstack(jacobians)


def minimise(
    linearised: Callable[[Array], Linearised],
    start: Array,
    evaluations: int,
    least_gain: float = 1e-4,
) -> tuple[Array, float]:
    """The nearest minimum of a sum of squares, by SciPy's trust-region Gauss-Newton method.

    Args:
        linearised: Gives the residuals and their Jacobian at a point. If it raises ValueError, as
            for a pulse that cannot be played, the search steps back.
        start: The first point.
        evaluations: The most points to try.
        least_gain: The search ends once a step lowers the sum by less than this share.

    Returns:
        The point and its sum of squares, which is infinite if `start` cannot be evaluated.
    """
    try:
        latest = compressed(*linearised(start))
    except ValueError:
        return start, math.inf
    point = start

    def evaluate(values: Array) -> Linearised:
        nonlocal point, latest
        if not np.array_equal(values, point):
            try:
                latest = compressed(*linearised(values))
            except ValueError:
                return np.full_like(latest[0], np.inf), latest[1]
            point = values.copy()
        return latest

    result = least_squares(
        lambda values: evaluate(values)[0],
        start,
        lambda values: evaluate(values)[1],
        ftol=least_gain,
        xtol=1e-9,
        gtol=None,
        max_nfev=evaluations,
    )
    return result.x, 2 * result.cost  # SciPy's cost is half of the sum of squares.


def compressed(residuals: Array, jacobian: Array) -> Linearised:
    """The same linear problem in only one row more than it has parameters, by QR factorisation.

    A rotation of the rows changes neither the sum of squares nor the step, and SciPy's singular
    value decomposition is much quicker on a small matrix.
    """
    triangle = qr(np.vstack([jacobian.T, residuals]).T, overwrite_a=True, mode="raw")[1]
    return triangle[:, -1], triangle[:, :-1]
