"""Exact gradients, against finite differences of propagators that are computed without them."""

import numpy as np
from scipy.linalg import expm

from qiskit_lowfreq.solvers.gradients.split_operator import Couplings, two_level_gradient

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def central_differences(function, point, step=1e-5):
    moves = step * np.eye(len(point))
    return np.array([function(point + move) - function(point - move) for move in moves]) / step / 2


def test_split_operator_steps_by_each_area_and_both_couplings():
    turn, azimuth = 0.26, 0.4
    areas = np.append(0.3 * np.random.default_rng(0).normal(size=12), [0, 1e-170, 1e-9])

    def product(point):
        *areas, stark, longitudinal = point
        unitary = np.eye(2)
        for step, area in enumerate(areas):
            angle = step * turn - azimuth
            shift = (stark / turn + turn / 6) * area**2 + longitudinal * area
            vector = [area * np.cos(angle), area * np.sin(angle), -shift / 2]
            unitary = expm(-1j * np.tensordot(vector, PAULI, 1)) @ unitary
        return unitary

    point = np.append(areas, [0.02, 0.05])
    found = two_level_gradient(areas, Couplings(turn, azimuth, *point[-2:]))
    vectors = np.vstack([found.by_signal.T, found.by_stark, found.by_longitudinal])
    derivatives = -0.5j * found.unitary @ np.tensordot(vectors, PAULI, 1)
    np.testing.assert_allclose(found.unitary, product(point), atol=1e-13)
    np.testing.assert_allclose(derivatives, central_differences(product, point), atol=1e-8)
