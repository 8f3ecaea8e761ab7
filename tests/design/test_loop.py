"""The design loop, on problems whose minima are known in closed form."""

import numpy as np
import pytest

from qiskit_lowfreq.design.fits.loop import (
    Candidate,
    Problem,
    Stage,
    descend,
    most_promising,
    search,
)

POINTS = np.linspace(-1, 1, 9)


class Toy(Problem):
    def gate(self, table):
        return table

    def judged(self, table, cost):
        return Candidate(self, table, cost)


class PowerSeries(Toy):
    """Row 1 should follow exp(x) as a power series in x."""

    aim = 1e-6

    def basis(self, rows, terms):
        return np.vander(POINTS, terms, increasing=True)[:, None] * np.ones((rows, 1))

    def regularisation(self, stage):
        return stage.penalty * np.arange(stage.terms)

    def residuals(self, values, stage):
        return [(np.array([miss]), np.ones((1, 1))) for miss in values[:, 1] - np.exp(POINTS)]

    def refinement(self, step, error):
        return Stage([1], 20, terms=step + 2)


class Washboard(Toy):
    """sin(x)^2 + (x / 100)^2 has a minimum near each multiple of pi, and the lowest at 0."""

    def residuals(self, values, stage):
        x = values[0, 0]
        return [(np.array([np.sin(x), x / 100]), np.array([[np.cos(x)], [1 / 100]]))]

    def refinement(self, step, error):
        return None if step else Stage([0], 30)


def test_a_series_is_the_ridge_regression_and_other_rows_stay():
    table = descend(PowerSeries(), [7.0], Stage([1], 20, 1e-12, penalty=0.1, terms=4)).table
    powers = np.vander(POINTS, 4, increasing=True)
    normal = powers.T @ powers / len(POINTS) + np.diag(0.1 * np.arange(4)) ** 2
    expected = np.linalg.solve(normal, powers.T @ np.exp(POINTS) / len(POINTS))
    assert table[1] == pytest.approx(expected, abs=1e-9)
    assert table[0].tolist() == [7, 0, 0, 0]


def test_refining_stops_at_the_fewest_terms_that_meet_the_aim():
    best = search([[descend(PowerSeries(), [0, 0], Stage([1], 20))]], good_enough=0)
    errors = [np.polyfit(POINTS, np.exp(POINTS), degree, full=True)[1][0] / 9 for degree in (3, 4)]
    assert errors[0] > PowerSeries.aim > errors[1]
    assert best.table.shape == (2, 5)
    assert best.error == pytest.approx(errors[1], rel=1e-6)


def test_one_trial_is_kept_for_each_minimum():
    trials = [descend(Washboard(), [x], Stage([0], 9)) for x in (9.3, 3.0, 3.3, -6.2, 12.5, 0.2)]

    def minima(*arguments):
        return [round(each.table[0, 0] / np.pi) for each in most_promising(trials, *arguments)]

    assert minima() == [0, 1, 1]
    assert minima(0) == [0, 1, -2]
    assert minima(0, trials[1:2]) == [0, -2, 3]


def test_a_search_makes_no_trial_after_one_that_is_good_enough():
    starts = iter([6.0, 0.3, 3.0])
    rounds = ([descend(Washboard(), [start], Stage([0], 2))] for start in starts)
    assert search(rounds, good_enough=1e-9).table[0, 0] == pytest.approx(0, abs=1e-6)
    assert list(starts) == [3.0]
