"""The analysis of an `Orbit` run.

The optimisation itself happens while the experiment runs. This reads the tuned gates from the last
circuits' metadata, tests whether they beat the start, and plots the progress.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from qiskit_experiments.framework import BaseAnalysis, ExperimentData

from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq.experiments.parameters import UNITS
from qiskit_lowfreq.experiments.results import flagged, result, signals
from qiskit_lowfreq.pulses.gate_set import GateSet


class OrbitAnalysis(BaseAnalysis):
    """Compares the tuned gates with the start on the same sequences. `Orbit` lists the results."""

    def _run_analysis(self, experiment_data: ExperimentData) -> tuple[list[Any], list[Any]]:
        stages: dict[str, list[dict[str, Any]]] = {"before": [], "search": [], "after": []}
        for record in experiment_data.data():
            stages[record["metadata"]["stage"]].append(record)
        if not stages["after"]:
            raise ValueError(
                "Orbit must run to its end and on its own, but its last data is missing"
            )
        before, after = (
            (1 + signals(stages[key], "sample").values) / 2 for key in ("before", "after")
        )
        gain = after - before
        root = np.sqrt(len(before) - 1)
        reason = None
        if gain.mean() <= 2 * gain.std() / root:
            reason = "the tuned gates do no better than the start on fresh sequences"

        final = next(r["metadata"] for r in stages["after"] if "gates" in r["metadata"])
        gates = GateSet.__json_decode__(final["gates"])
        results = [
            flagged("gates", gates, reason),
            result("survival_before", before.mean(), before.std() / root),
            result("survival_after", after.mean(), after.std() / root),
        ]
        pairs = itertools.product(gates.pulses, UNITS)
        for (gate, key), spread in zip(pairs, final["spreads"], strict=True):
            value = getattr(getattr(gates, gate), key)
            results.append(result(f"{gate}_{key}", value, spread, reason, unit=UNITS[key]))

        (generations,), search, _ = signals(stages["search"], "generation")
        figure, axes = new_figure()
        axes.plot(generations, (1 + search) / 2, ".-", label="mean of the candidates")
        for name, values, place in [("start", before, -1), ("result", after, len(generations))]:
            axes.errorbar(place, values.mean(), values.std() / root, fmt="o", label=name)
        axes.set(xlabel="generation", ylabel="survival", title="ORBIT")
        axes.legend()
        return results, [figure]
