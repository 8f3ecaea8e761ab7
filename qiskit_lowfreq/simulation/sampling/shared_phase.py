"""Simulates groups of qubits that share signals, and so one starting carrier phase in each shot.

Crosstalk entangles nothing. At a given starting phase the groups are independent, and their joint
distribution is a product. Over the shots it is the mean of those products, which is not the product
of the means. So the shots are first divided among the phases, and each group is then drawn at each
phase on its own. The cost grows in proportion to the number of groups.

The grid of phases is the finest that any one group needs. It resolves each group's own dependence
on the phase, and so gives the exact mean of the product of any two.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq.simulation.sampling.groups import Group, GroupResult
from qiskit_lowfreq.simulation.sampling.outcomes import Outcomes, Splitter

# Applies the readout errors to a group's outcomes.
Reported = Callable[[GroupResult, Splitter], GroupResult]


@one_blas_thread()
def simulate_sharing(groups: Sequence[Group], report: Reported, splitter: Splitter) -> GroupResult:
    """The joint outcomes of some groups, averaged over the one starting phase that they share."""
    period = max(group.period for group in groups)
    ensembles = [group.ensemble(period) for group in groups]
    count = max(each.phase_count for each in ensembles)
    ensembles = [
        each if each.phase_count in (0, count) else group.ensemble(period, count)
        for group, each in zip(groups, ensembles, strict=True)
    ]
    by_phase = [[each.at_phase(node) for each in ensembles] for node in range(max(count, 1))]

    # Outcomes that a condition has already read are evidence about the phase.
    chances = np.array([np.prod(list(map(Group.evidence, groups, each))) for each in by_phase])
    nodes, shares = splitter.split(splitter.start(), chances[None] / chances.sum(), np.intp)[0]

    parts = []
    for node, share in zip(nodes[:, 0].tolist(), shares.tolist(), strict=True):
        own = splitter.share(share)
        pairs = zip(groups, by_phase[node], strict=True)
        part = joined([report(group.draw(each, own), own) for group, each in pairs], own)
        levels, weights = part.outcomes
        scale = share if splitter.exact else 1  # Exact probabilities were given the phase.
        parts.append(part._replace(outcomes=Outcomes(levels, scale * weights)))
    leakage = float(np.dot(shares, [part.leakage for part in parts])) / splitter.total
    outcomes = Outcomes(*map(np.concatenate, zip(*(part.outcomes for part in parts), strict=True)))
    return parts[0]._replace(outcomes=outcomes.merged(), leakage=leakage)


def joined(results: Sequence[GroupResult], splitter: Splitter) -> GroupResult:
    """The results of independent groups as one, with their columns side by side."""
    return GroupResult(
        splitter.join([each.outcomes for each in results]),
        [event for each in results for event in each.events],
        sum((each.leakage for each in results), 0.0),
        [sentence for each in results for sentence in each.approximations],
    )
