"""Looks for the gate length with the least total error, for a `budget_sweep` that is given none.

A shorter gate decoheres less, until the design fails and its coherent error rises steeply. So the
search walks in equal ratios until the total error rises, and then bisects on either side of the
best.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from qiskit_lowfreq._utils.progress import progress_bar
from qiskit_lowfreq.design.sweeps.budget_reports import ErrorBudget
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.timing import GATE_PERIODS

_RATIO = 1.4  # Between two lengths of the walk.
_RESOLUTION = 1.06  # The ratio at which bisection stops.
_LONGEST = 100  # Larmor periods.


def tried_lengths(
    qubit: Qubit, rate: float, budget_at: Callable[[float], ErrorBudget], progress: bool | None
) -> tuple[ErrorBudget, ...]:
    """The budgets at all the lengths that the search tries, from the shortest to the longest.

    Args:
        qubit: The model, with its noise.
        rate: Samples per second. Every length is a whole number of samples.
        budget_at: Gives the budget for a length in seconds, or raises a ValueError if no gate of
            that length can be played.
        progress: Whether to show a progress bar.
    """
    if not (qubit.t1 or qubit.t2 or qubit.t2_star):
        raise ValueError(
            f"qubit must have a t1 or a t2 for there to be a best length, got {qubit}; give one, "
            "or give durations"
        )
    budgets: dict[int, ErrorBudget | ValueError] = {}
    longest = _LONGEST * rate / qubit.frequency

    def total(samples: int) -> float:
        if samples not in budgets:
            try:
                budgets[samples] = budget_at(samples / rate)
            except ValueError as refusal:
                budgets[samples] = refusal
            bar.update()
        found = budgets[samples]
        return found.total if isinstance(found, ErrorBudget) else math.inf

    def is_coherence_limited(samples: int) -> bool:
        found = budgets[samples]
        return isinstance(found, ErrorBudget) and found.coherent < found.total / _RATIO**4

    with progress_bar("gate lengths", None, progress) as bar:
        samples = math.ceil(GATE_PERIODS * rate / qubit.frequency)
        # A longer gate may help for as long as the coherent error is a large part of the total.
        while math.isinf(total(samples)) or not is_coherence_limited(samples):
            if samples * _RATIO > longest or total(samples) > _RATIO * min(map(total, budgets)):
                break
            samples = math.ceil(samples * _RATIO)
        samples = min(budgets, key=total)
        while (shorter := math.floor(samples / _RATIO)) and total(shorter) < total(samples):
            samples = shorter
        while middles := _middles(sorted(budgets), min(budgets, key=total)):
            for samples in middles:
                total(samples)
    found = [each for _, each in sorted(budgets.items()) if isinstance(each, ErrorBudget)]
    if not found:
        raise budgets[max(budgets)]  # type: ignore[misc]
    return tuple(found)


def _middles(tried: list[int], best: int) -> list[int]:
    """The numbers of samples halfway to the best one's neighbours, where those are still far."""
    position = tried.index(best)
    neighbours = tried[max(position - 1, 0) : position + 2]
    far = [each for each in neighbours if abs(math.log(each / best)) > math.log(_RESOLUTION)]
    return [middle for each in far if (middle := round(math.sqrt(each * best))) not in tried]
