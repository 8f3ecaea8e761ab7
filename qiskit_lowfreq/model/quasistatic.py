"""Quasi-static noise: a frequency offset that is constant within a shot and Gaussian across shots.

`Qubit.t2_star` sets its width. A result with this noise is a weighted mean of results at a few
fixed offsets. This module chooses those offsets and weights, for single gates and for circuits.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import hermite_e

from qiskit_lowfreq._utils.quadrature import Rule
from qiskit_lowfreq.model.coherence import flux_noise_exponent
from qiskit_lowfreq.model.qubit import Qubit

_TAIL = 5.3  # Standard deviations, beyond which a Gaussian and its transform are below 1e-6.
_DECAY_TIMES = 14  # After this many decay times, an exponential is below 1e-6.
_MOST_NODES = 4097
_GATE_TOLERANCE = 1e-10
_SHORT_RULES = (5, 11)  # Numbers of Gauss-Hermite nodes.
_PROBES = np.array([-1 / math.sqrt(2), math.sqrt(5)])  # In standard deviations.


def frequency_spread(qubit: Qubit) -> float:
    """The standard deviation s of the frequency offset in Hz, which is 0 without `t2_star`.

    It is chosen so that the envelope of a Ramsey fringe falls to 1/e at `t2_star`::

        envelope(t) = exp(-t / T2 - (2 pi s t)^2 / 2)
    """
    if qubit.t2_star is None:
        return 0.0
    echo_time = qubit.t2 or 2 * (qubit.t1 or math.inf)
    white_share = qubit.t2_star / echo_time  # The part of the exponent at t2_star that T2 gives.
    return math.sqrt(2 * max(1 - white_share, 0.0)) / (2 * math.pi * qubit.t2_star)


def t2_during(qubit: Qubit, duration: float) -> float | None:
    """The T2 of the white noise that acts on a pulse of `duration` seconds.

    It is the qubit's own T2, unless that was worked out from flux noise. The decay under 1/f noise
    is Gaussian, so a short pulse loses far less than its share of the echo's decay. The white noise
    then supplies only what the quasi-static offset lacks of the 1/f noise over this time.
    """
    if not qubit._flux_echo_rate or qubit.t2 is None or not 0 < duration < qubit.t2:
        return qubit.t2
    quasistatic_exponent = (2 * math.pi * frequency_spread(qubit) * duration) ** 2 / 2
    lacking = flux_noise_exponent(qubit._flux_echo_rate, duration) - quasistatic_exponent
    rate = 1 / (2 * (qubit.t1 or math.inf)) + max(lacking, 0.0) / duration
    return max(1 / rate, qubit.t2) if rate else None


def offset_rule(qubit: Qubit, duration: float, tolerance: float, forgets: bool = False) -> Rule:
    """Quadrature nodes and weights for averaging over the qubit's frequency offset.

    In `duration` seconds, an offset of one standard deviation s rotates the state by at most the
    angle a = 2 pi s duration. Whatever the drive, the n-th derivative of a probability by the
    offset, in units of s, is then at most a^n. This bounds the error of each rule, and the cheapest
    that will do is returned: no averaging, three Gauss-Hermite nodes, or the trapezoid rule. The
    last has an error of about 1e-6, whatever `tolerance` is.

    Args:
        qubit: The qubit, whose `t2_star` sets s.
        duration: The time for which the offset acts, in seconds.
        tolerance: The error allowed in a probability.
        forgets: Whether T1 and T2 erase all record of the early evolution, so that only the last
            few decay times count. They do not erase a measured outcome, or a state that a CZ has
            passed to another qubit.

    Returns:
        A rule without probes. Its points are offsets in Hz, and the first is 0.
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
    # The trapezoid rule with a step h, in standard deviations, aliases the angle 2 pi / h to 0.
    longest_step = 2 * math.pi / (angle + _TAIL)
    # The step is sqrt(3) over a power of two, so that circuits share offsets and cached tables.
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
    """Gauss-Hermite rules that have clearly fewer points than `safe`, from the shortest up.

    `safe` comes from `offset_rule`, and assumes the worst case. Echoes and random sequences cancel
    most of an offset, so a few nodes are often enough. Each rule has probes, with which the caller
    checks that it has converged.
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
    """Average a property of one gate, of `duration` seconds, over the quasi-static offset.

    `quantity` is a function of the frame frequency in Hz, and is called at ``frame - offset``. For
    a single gate, raising the qubit's frequency is equivalent to lowering the frame's, up to
    corrections of the relative size offset / frequency.
    """
    rule = offset_rule(qubit, duration, _GATE_TOLERANCE)
    pairs = zip(rule.points.tolist(), rule.weights.tolist(), strict=True)
    return sum(weight * quantity(frame - offset) for offset, weight in pairs)
