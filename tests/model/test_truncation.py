"""The search over levels, on a displaced oscillator, whose ground state has a closed form."""

import numpy as np
import pytest

from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.truncation import choose_levels

LOWERING = np.diag(np.sqrt(np.arange(1, 21)), 1)
OSCILLATOR = Hamiltonian.direct(np.arange(21.0), LOWERING + LOWERING.T)


def ground_state_error(candidate):
    """The ground state of n + a + a^+ has an energy of exactly -1."""
    return np.linalg.eigvalsh(np.diag(candidate.energies) + candidate.coupling)[0] + 1


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5, 1e-9])
def test_the_fewest_levels_within_the_tolerance_are_kept(tolerance):
    kept, error = choose_levels(OSCILLATOR, ground_state_error, tolerance, fewest=2)
    assert error == ground_state_error(kept) <= tolerance
    assert ground_state_error(OSCILLATOR.truncated(kept.levels - 2)) > tolerance


@pytest.mark.parametrize(("known", "most", "levels"), [(21, 6, 6), (7, 24, 7), (3, 24, 3)])
def test_a_search_that_runs_out_of_levels_reports_the_error_that_is_left(known, most, levels):
    kept, error = choose_levels(OSCILLATOR.truncated(known), ground_state_error, 1e-9, 4, most)
    assert kept.levels == levels
    assert error == ground_state_error(kept) > 1e-9
