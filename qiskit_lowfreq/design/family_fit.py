"""Fits a `PulseFamily`: one pulse for every rotation angle.

All the Chebyshev coefficients are fitted at once, to the errors at a set of angles. Fitting each
angle alone and interpolating would fail, since equally good pulses lie along flat valleys, and
neighbouring angles would settle at different places in them. The residuals at one angle are those
of a single pulse's fit, from `fitting` or `shaped`.

The search begins with *scouts*, which are short fits of a low degree from different starts. The
best of them then gain a higher degree, and for "shaped" further terms.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.design import shaped
from qiskit_lowfreq.design.fitting import AMPLITUDE, CHIRP, DETUNING, QUADRATURE, PulseFit
from qiskit_lowfreq.design.least_squares import Linearised, compressed, minimise
from qiskit_lowfreq.design.request import Request
from qiskit_lowfreq.metrics.fidelity import rx
from qiskit_lowfreq.metrics.gate_set_error import CHECK_ANGLES
from qiskit_lowfreq.pulses.pulse_family import PulseFamily
from qiskit_lowfreq.solvers.propagator import Propagator

# The residuals of one pulse, from its scaled parameters and its 2 x 2 target.
Residuals = Callable[[Array, ComplexArray], Linearised]


class _Stage(NamedTuple):
    """How closely a family is fitted.

    Attributes:
        length: The number of coefficients in each series.
        angles: The number of angles that are fitted.
        evaluations: The most points that the search tries.
    """

    length: int
    angles: int
    evaluations: int


class _Candidate(NamedTuple):
    """A family in scaled parameters.

    Attributes:
        table: A row of Chebyshev coefficients for each entry of a single pulse's point.
        error: Its error at the worst of `CHECK_ANGLES`.
    """

    table: Array
    error: float


_SCOUTING = _Stage(3, 5, 15)
# The Chebyshev nodes of 16 angles lie halfway between those of `CHECK_ANGLES`.
_REFINING = _Stage(8, 16, 15)
_LEAST_GAIN = 2e-2
_AIM = 1e-7  # The error beyond which more terms do not serve.
_GOOD_ENOUGH = 3e-7  # The error that spares the search of a further valley.
_FOLLOWED = 3  # Scouts that are refined, unless an earlier one is good enough.
_PATIENCE = 3  # Further terms within which the error must halve.
_SMOOTHING = 1e-6  # The weight of coefficient k is this times k^2, which fixes the flat valleys.
_FREE = {
    "amplitude": [AMPLITUDE],
    "quadrature": [AMPLITUDE, QUADRATURE],
    "chirp": [AMPLITUDE, CHIRP],
    "full": [AMPLITUDE, QUADRATURE, DETUNING, CHIRP],
}
# Starts, as 4 w01 times the quadrature, and the detuning at pi in cycles over the pulse.
_CROSSINGS = [(-3.0, 0.0), (1.0, 0.0)]
_VALLEYS = [(quadrature, cycles) for cycles in (0.35, -0.35) for quadrature in (2.0, -2.0, -6.0)]
_STARTS = {
    "amplitude": [(0.0, 0.0)],
    "quadrature": _CROSSINGS,
    "chirp": [(1.0, 0.0)],
    "full": [(2.0, 0.0), *_CROSSINGS, *_VALLEYS],
    "shaped": [*_CROSSINGS, *_VALLEYS],
}


def check_allows_any_angle(method: str) -> None:
    """Refuse a method for which no family can be fitted."""
    if method not in _STARTS:
        raise ValueError(
            f'method must be "shaped" or one of the paper\'s four for any_angle=True, since a '
            f"family has one pulse for all carrier phases, got {method!r}"
        )


def fit_family(propagator: Propagator, request: Request) -> tuple[PulseFamily, float]:
    """The best family found, and its error at its worst angle.

    The request is that of an X, by "shaped" or by one of the paper's methods. The error is taken
    over the carrier phase as for a single pulse: at the worst one, or as the mean.
    """
    search = (_ShapedSearch if request.method == "shaped" else _Search)(propagator, request)
    scouts = sorted(map(search.scout, _STARTS[request.method]), key=_error)
    best = scouts[0]
    for scout in _distinct(scouts)[:_FOLLOWED]:
        best = min(best, search.refine(scout), key=_error)
        if best.error < _GOOD_ENOUGH:
            break
    return search.family(best.table), best.error


class _Search:
    """The search for one of the paper's methods, in the scaled parameters of `PulseFit`."""

    def __init__(self, propagator: Propagator, request: Request) -> None:
        self.single = PulseFit(propagator, request)
        self.free = _FREE[request.method]

    def scout(self, start: tuple[float, float]) -> _Candidate:
        return self._fit(np.array([[1.0, *start, 0.0]]).T, _SCOUTING)

    def refine(self, scout: _Candidate) -> _Candidate:
        return self._fit(scout.table, _REFINING)

    def family(self, table: Array) -> PulseFamily:
        return _family(table, self.single)

    def _fit(self, table: Array, stage: _Stage) -> _Candidate:
        def residuals(point: Array, target: ComplexArray) -> Linearised:
            return self.single.linearised(point, self.free, target)

        return _judged(_descend(residuals, table, self.free, stage), self.single)


class _ShapedSearch:
    """The search for "shaped", in the scaled parameters of `ShapedFit`."""

    def __init__(self, propagator: Propagator, request: Request) -> None:
        self.single = shaped.ShapedFit(propagator, request)
        self.most_terms = min(shaped.MOST_TERMS, request.most_terms())
        self.first_terms = min(shaped.SCOUT_TERMS, self.most_terms)

    def scout(self, start: tuple[float, float]) -> _Candidate:
        table = np.array([[1.0, *start]]).T
        return self._fit(table, self.first_terms, shaped.SCOUT_PENALTY, _SCOUTING)

    def refine(self, scout: _Candidate) -> _Candidate:
        """Add terms until the aim is met, or they stop helping."""
        found = [scout]
        for terms in range(self.first_terms, self.most_terms + 1):
            table, error = found[-1]
            found.append(self._fit(table, terms, shaped.penalty_at(error), _REFINING))
            earlier = found[-1 - _PATIENCE].error if len(found) > _PATIENCE else math.inf
            if found[-1].error < _AIM or found[-1].error > earlier / 2:
                break
        # Prefer the fewest terms that come near the lowest error.
        lowest = min(map(_error, found))
        return next(each for each in found if each.error <= 1.3 * lowest)

    def family(self, table: Array) -> PulseFamily:
        return _family(table, self.single)

    def _fit(self, table: Array, terms: int, penalty: float, stage: _Stage) -> _Candidate:
        size = shaped.point_size(terms)
        table = np.pad(table, ((0, size - len(table)), (0, 0)))
        residuals = partial(self.single.linearised, penalty=penalty)
        table = _descend(residuals, table, list(range(size)), stage)
        return _judged(table, self.single)


def _descend(residuals: Residuals, start: Array, free: list[int], stage: _Stage) -> Array:
    """The nearest table with the least mean error over the angles, changing its `free` rows."""
    table = np.pad(start, ((0, 0), (0, stage.length - start.shape[1])))
    fractions = np.cos(np.pi / 2 * (np.arange(stage.angles) + 0.5) / stage.angles)
    smoothing = _SMOOTHING * np.tile(np.arange(stage.length) ** 2, len(free))
    weight = 1 / math.sqrt(stage.angles)

    def linearised(values: Array) -> Linearised:
        table[free] = values.reshape(len(free), -1)
        rows, jacobians = [smoothing * values], [np.diag(smoothing)]
        for fraction in fractions:
            basis = _basis(fraction, *table.shape)
            point = (basis * table).sum(axis=1)
            own, by_point = compressed(*residuals(point, rx(math.pi * fraction)))
            rows.append(weight * own)
            jacobians.append(weight * (by_point[:, :, None] * basis[free]).reshape(len(own), -1))
        return np.concatenate(rows), np.vstack(jacobians)

    values, _ = minimise(linearised, table[free].ravel(), stage.evaluations, _LEAST_GAIN)
    table[free] = values.reshape(len(free), -1)
    return table


def _basis(fraction: float, rows: int, length: int) -> Array:
    """What each entry of a table is multiplied by at the angle `fraction` times pi."""
    basis = np.ones((rows, 1)) * chebyshev.chebvander(2 * fraction**2 - 1, length - 1)
    basis[AMPLITUDE] *= fraction
    # Without a drive a detuning would be a Z rotation, so it must vanish with the angle.
    basis[DETUNING] *= fraction**2
    return basis


def _family(table: Array, single: PulseFit | shaped.ShapedFit) -> PulseFamily:
    """The family of a table."""
    count = len(single.scales)
    series = list(table[:count] * single.scales[:, None])
    series[DETUNING] = chebyshev.chebmul(series[DETUNING], [0.5, 0.5])  # Times (angle / pi)^2.
    terms = [(0.0,), *map(tuple, table[count:])]  # The first in-phase term is not fitted.
    shape = tuple(zip(terms[::2], terms[1::2], strict=False))
    template = single.pulse(np.zeros(count))
    return PulseFamily(
        template.duration,
        *(tuple(chebyshev.chebtrim(each)) for each in series),
        taper=template.taper,
        shape=shape,
        envelope=template.envelope,
    )


def _judged(table: Array, single: PulseFit | shaped.ShapedFit) -> _Candidate:
    try:
        family = _family(table, single)
        if isinstance(single, shaped.ShapedFit):
            table[AMPLITUDE] *= min(map(single.allowed_gain, family._members()))
            family = _family(table, single)
        error = max(single.error(family.at(angle), rx(angle)) for angle in CHECK_ANGLES)
    except ValueError:  # Its detuning or its chirp stops the carrier at some angle.
        error = math.inf
    return _Candidate(table, error)


def _distinct(scouts: list[_Candidate]) -> list[_Candidate]:
    """The first scout in each valley. Valleys are told apart by their detuning at pi."""
    kept: list[_Candidate] = []
    for scout in scouts:
        if all(abs((scout.table - other.table)[DETUNING].sum()) > 0.05 for other in kept):
            kept.append(scout)
    return kept


def _error(candidate: _Candidate) -> float:
    return candidate.error
