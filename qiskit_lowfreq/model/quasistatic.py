"""Quasi-static noise: a frequency offset that is steady within a shot and Gaussian across shots.

`t2_star` sets its width. This module chooses the offsets over which a result is averaged, for
single gates and for circuits alike.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import hermite_e

from qiskit_lowfreq._utils.quadrature import Rule
from qiskit_lowfreq.model.qubit import Qubit

_TAIL = 5.3  # Standard deviations, beyond which a Gaussian and its transform are below 1e-6.
_DECAY_TIMES = 14  # Likewise for an exponential.
_MOST_NODES = 4097
_GATE_TOLERANCE = 1e-10
_SHORT_RULES = (5, 11)  # Numbers of Gauss-Hermite nodes.
_PROBES = np.array([-1 / math.sqrt(2), math.sqrt(5)])  # In standard deviations.


def frequency_spread(qubit: Qubit) -> float:
    """The standard deviation s of the offset, in Hz.

    Ramsey's fringe falls as exp(-t / T2 - (2 pi s t)^2 / 2), which is 1/e at `t2_star`.
    """
    if qubit.t2_star is None:
        return 0.0
    echo_time = qubit.t2 or 2 * (qubit.t1 or math.inf)
    white_share = qubit.t2_star / echo_time  # Of the exponent at t2_star.
    return math.sqrt(2 * max(1 - white_share, 0.0)) / (2 * math.pi * qubit.t2_star)


def offset_rule(qubit: Qubit, duration: float, tolerance: float, forgets: bool = False) -> Rule:
    """Offsets in Hz and their weights, for a mean that is within `tolerance` under any drive.

    In `duration` seconds, an offset of one standard deviation turns the state by an angle
    a = 2 pi s duration at most. The n-th derivative of any probability is then below a^n, which
    bounds the error of each rule. The first offset is always 0.

    Args:
        qubit: Gives the standard deviation s.
        duration: For how long the offset acts, in seconds.
        tolerance: Of a probability.
        forgets: Whether T1 and T2 erase all record of the early evolution. They do not erase an
            outcome that was measured, or a state that a CZ passed on.
    """
    spread = frequency_spread(qubit)
    angle = 2 * math.pi * spread * duration
    if angle**2 / 2 <= tolerance:
        return Rule.unchecked(np.zeros(1), np.ones(1))
    # Three Gauss-Hermite nodes give 9 for the sixth moment in place of 15, and 6 / 6! = 1 / 120.
    if angle**6 / 120 < tolerance:
        nodes = np.array([0.0, -math.sqrt(3), math.sqrt(3)])
        return Rule.unchecked(spread * nodes, np.array([4, 1, 1]) / 6)

    memory = _DECAY_TIMES * max(qubit.t1 or math.inf, qubit.t2 or 0.0) if forgets else math.inf
    angle *= min(1.0, memory / duration)
    # The trapezoid rule with a step h, in standard deviations, takes an angle of 2 pi / h for 0.
    longest_step = 2 * math.pi / (angle + _TAIL)
    # Each step is half the one before, so that circuits share their offsets, and so their tables.
    step = math.sqrt(3) / 2 ** math.ceil(math.log2(math.sqrt(3) / longest_step))
    reach = math.floor(_TAIL / step)
    if 2 * reach + 1 > _MOST_NODES:
        raise ValueError(
            f"circuit must not last thousands of times t2_star={qubit.t2_star:g} s, got "
            f"{duration:g} s; leave t2_star out for it"
        )
    nodes = step * np.array(sorted(range(-reach, reach + 1), key=abs))
    weights = np.exp(-(nodes**2) / 2)
    return Rule.unchecked(spread * nodes, weights / weights.sum())


def shorter_offset_rules(qubit: Qubit, safe: Rule) -> list[Rule]:
    """The Gauss-Hermite rules, with probes, that are worth trying before the `safe` one.

    Echoes and random sequences cancel most of an offset, so that a few nodes often do.
    """
    spread = frequency_spread(qubit)
    rules = []
    for count in _SHORT_RULES:
        if 1.5 * (count + len(_PROBES)) <= len(safe.points):
            nodes, weights = hermite_e.hermegauss(count)
            nodes[count // 2] = 0.0
            to_polynomial = np.linalg.inv(hermite_e.hermevander(nodes, count - 1))
            interpolation = hermite_e.hermevander(_PROBES, count - 1) @ to_polynomial
            weights = weights / weights.sum()
            rules.append(Rule.with_probes(spread * nodes, weights, spread * _PROBES, interpolation))
    return rules


def mean_over_offsets(
    qubit: Qubit, duration: float, frame: float, quantity: Callable[[float], Any]
) -> Any:
    """The mean over the offset of `quantity(frame)`, for one gate of `duration` seconds.

    For a single gate, a qubit that is off is a frame that is off the other way, to within the
    offset's share of the frequency.
    """
    rule = offset_rule(qubit, duration, _GATE_TOLERANCE)
    pairs = zip(rule.points.tolist(), rule.weights.tolist(), strict=True)
    return sum(weight * quantity(frame - offset) for offset, weight in pairs)
