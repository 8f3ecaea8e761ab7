"""Fits the model of the line to all scans so far, and widens it by the echoes that they show.

The fit is the most probable point under a normal prior (least squares), and its covariance is that
of the Laplace approximation. The parameters are written as

    prior mean + prior root . move,

so that the prior's cost is |move|^2, and taps that the prior fixes cost no time.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lstsq, solve_triangular
from scipy.optimize import least_squares

from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.compiled import thread_map
from qiskit_lowfreq._utils.types import Array, IndexArray
from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.experiments.learning.line_model import LineModel, Parameters
from qiskit_lowfreq.experiments.learning.priors import echo_taps, root_with_echoes
from qiskit_lowfreq.experiments.learning.probes import Scan, Sent, send

# These three are changes of chi-squared.
_ECHO_THRESHOLD = 35  # Noise reaches it in under 1% of searches over 100 delays.
_OTHER_DRIVE_PENALTY = 15  # What a kind of drive must gain to replace the first prior's.
_RULED_OUT = 100
_MOST_ECHOES = 4
_MOST_SEARCHES = 3
_SHORT_SEQUENCE = 8  # Pulses. Up to here a fit that starts from the prior finds its way.


class Fitted(NamedTuple):
    """A `LineFit`, and how well it explains the counts of the latest scan.

    Attributes:
        fit: The result.
        cost: Chi-squared over all scans, with the prior's share.
        predicted: The model's P(0) - P(1) for each probe of the latest scan.
        noise: The standard deviation of each of those values.
        periods: The length of each of those probes, in Larmor periods.
        converged: False if the least squares or the search for echoes ran out of iterations.
    """

    fit: LineFit
    cost: float
    predicted: Array
    noise: Array
    periods: Array
    converged: bool


@one_blas_thread()
def fit_scan(starts: Sequence[LineFit], scan: Scan) -> Fitted:
    """Fit the line to a new scan together with the earlier ones.

    Args:
        starts: The fit of the earlier scans, or else a prior for each kind of drive.
        scan: The new counts.
    """
    earlier = starts[0]
    priors = earlier._priors or tuple(starts)
    scans = (*earlier._scans, scan)
    sent = [each for played in scans for each in send(played.probes, played.gates, played.grid)]
    candidates = [
        _Counts(prior._model, scans, sent).fit(
            prior, earlier if prior.drive == earlier.drive else prior
        )
        for prior in priors
    ]
    costs = np.array([candidate.cost for candidate in candidates])
    costs[1:] += _OTHER_DRIVE_PENALTY
    best = candidates[costs.argmin()]
    margin = _RULED_OUT if len(scan.probes[0].rows) < _SHORT_SEQUENCE else 0.0
    kept = [
        prior for prior, cost in zip(priors, costs, strict=True) if cost <= costs.min() + margin
    ]
    return best._replace(fit=replace(best.fit, _scans=scans, _priors=tuple(kept)))


class _Counts:
    """The values that all scans measured, and what one model predicts for them."""

    def __init__(self, model: LineModel, scans: Sequence[Scan], sent: Sequence[Sent]) -> None:
        self.model = model
        self.signals = [model.signal(each) for each in sent]
        self.values = np.concatenate([scan.values for scan in scans])
        shots = np.concatenate([scan.shots for scan in scans])
        # The floor keeps a perfect score from ruling the fit.
        self.noise = np.sqrt((1.02 - self.values**2) / shots)
        self.ages = _ages(scans)
        self.latest = slice(-len(scans[-1].probes), None)
        self._last_misses: tuple[bytes, Array, Array] | None = None

    def fit(self, prior: LineFit, start: LineFit) -> Fitted:
        """Fit and search for echoes in turn, until the echoes stay where they are."""
        echoes = start._echoes
        root = root_with_echoes(prior, echoes)
        move = lstsq(root, start._mean - prior._mean)[0]
        fitted = self._least_squares(prior, echoes, move)
        for _ in range(_MOST_SEARCHES):
            echoes, move = self._search_echoes(prior, fitted.fit._mean)
            if _alike(echoes, fitted.fit._echoes):
                break
            fitted = min(fitted, self._least_squares(prior, echoes, move), key=_cost_with_echoes)
            if fitted.fit._echoes != echoes:
                break
        else:
            return fitted._replace(converged=False)
        return fitted

    def _misses(self, vector: Array) -> tuple[Array, Array]:
        """Predicted less measured values, and their Jacobian, in units of the noise."""
        if self._last_misses is None or self._last_misses[0] != vector.tobytes():
            parameters = Parameters.from_vector(vector)
            readings = thread_map(
                lambda probe: self.model.reading(probe[0], parameters, probe[1]),
                list(zip(self.signals, self.ages, strict=True)),
            )
            values, jacobian = map(np.array, zip(*readings, strict=True))
            misses = (values - self.values) / self.noise
            self._last_misses = vector.tobytes(), misses, jacobian / self.noise[:, None]
        return self._last_misses[1:]

    def _least_squares(self, prior: LineFit, echoes: tuple[int, ...], move: Array) -> Fitted:
        root = root_with_echoes(prior, echoes)
        identity = np.eye(len(move))

        def residuals(move: Array) -> Array:
            return np.append(self._misses(prior._mean + root @ move)[0], move)

        def jacobian(move: Array) -> Array:
            return np.vstack([self._misses(prior._mean + root @ move)[1] @ root, identity])

        best = least_squares(residuals, move, jacobian, ftol=1e-3, max_nfev=30)
        triangle = np.linalg.qr(best.jac, mode="r")
        narrowed = solve_triangular(triangle, root.T, trans="T").T
        fit = LineFit(self.model, prior._mean + root @ best.x, narrowed, _echoes=echoes)

        predicted = self.values + self.noise * best.fun[: len(self.values)]
        periods = np.array([signal.duration for signal in self.signals]) * self.model.frequency
        of_latest = predicted[self.latest], self.noise[self.latest], periods[self.latest]
        return Fitted(fit, 2 * best.cost, *of_latest, converged=bool(best.success))

    def _search_echoes(self, prior: LineFit, vector: Array) -> tuple[tuple[int, ...], Array]:
        """The late echoes that the counts ask for, by orthogonal matching pursuit.

        The model is made linear around `vector`. The search starts with no echo at all, because
        short sequences show that there is one well before they show its delay.

        Returns:
            The central tap of each echo, and the best move of the linear model with them.
        """
        misses, jacobian = self._misses(vector)
        wanted = jacobian @ (vector - prior._mean) - misses
        delays = self.model.delays
        centres = np.flatnonzero((delays > self.model.reach) & (delays <= self.model.latest_echo))
        windows = [echo_taps(prior, centre) for centre in centres.tolist()]
        echoes: tuple[int, ...] = ()
        while True:
            known = jacobian @ root_with_echoes(prior, echoes)
            # The inverse covariance of the counts, once all known parameters are integrated out.
            precision = np.linalg.inv(np.eye(len(wanted)) + known @ known.T)
            left = precision @ wanted
            scores = jacobian.T @ left
            information = jacobian.T @ precision @ jacobian
            gains = [_gain(scores, information, *window) for window in windows]
            largest = max(gains, default=0.0)
            # Counts that no echo explains would otherwise lend some to any delay.
            scatter = max(1.0, float(wanted @ left - largest) / len(wanted))
            if largest < _ECHO_THRESHOLD * scatter or len(echoes) == _MOST_ECHOES:
                return echoes, known.T @ left
            echoes = (*echoes, int(centres[np.argmax(gains)]))


def _gain(scores: Array, information: Array, taps: IndexArray, spreads: Array) -> float:
    """By how much chi-squared falls if these taps are freed, with these spreads as their prior."""
    pulls = spreads * scores[taps]
    stiffness = np.eye(len(taps)) + np.outer(spreads, spreads) * information[np.ix_(taps, taps)]
    return float(pulls @ np.linalg.solve(stiffness, pulls))


def _cost_with_echoes(fitted: Fitted) -> float:
    return fitted.cost + _ECHO_THRESHOLD * len(fitted.fit._echoes)


def _alike(these: tuple[int, ...], those: tuple[int, ...]) -> bool:
    """Whether two sets of echoes lie within one tap of each other."""
    return len(these) == len(those) and np.allclose(sorted(these), sorted(those), rtol=0, atol=1)


def _ages(scans: Sequence[Scan]) -> Array:
    """For each probe, the millions of shots from its middle to the end of the last scan."""
    middles = []
    clock = 0.0
    for scan in scans:
        ends = clock + scan.shots_before + np.cumsum(scan.shots)
        middles.append(ends - scan.shots / 2)
        clock = ends[-1]
    return (clock - np.concatenate(middles)) / 1e6
