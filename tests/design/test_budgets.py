import numpy as np
import pytest

import qiskit_lowfreq as lf
from tests.reference import DT, FIGURES


@pytest.mark.parametrize("method", ["amplitude", "quadrature", "chirp", "full"])
def test_the_parts_are_the_papers(published, method):
    budget, two_levels = (
        lf.error_budget(published, 64 * DT, method),
        lf.Qubit.two_level(published.frequency),
    )
    alone = lf.design_gates(two_levels, 64 * DT, "quadrature" if method == "chirp" else method)
    for name, angle in [("x", np.pi), ("sx", np.pi / 2)]:
        gate = getattr(budget, name)
        assert gate.coherent == pytest.approx(
            FIGURES["delft_as_published"]["lowest_errors"]["64"][name][method], rel=0.01
        )
        assert gate.counter_rotating == pytest.approx(
            lf.gate_error(two_levels, getattr(alone, name), angle), rel=1e-3
        )
        assert gate.decoherence == pytest.approx(
            1 / 2 - np.exp(-64 * DT / 75e-6) / 6 - np.exp(-64 * DT / 37e-6) / 3
        )
        assert 0 < gate.leakage < 1e-8 and gate.best_phase < gate.coherent < gate.worst_phase
        assert gate.total == pytest.approx(sum(gate[:4]))
    assert "counter rotating" in str(budget)


def test_phase_resolved_gates_have_a_budget(published):
    budget = lf.error_budget(published, 32 * DT, "phase_resolved")
    assert budget.x.worst_phase < 1e-7 and budget.total == pytest.approx(1.5e-4, rel=0.01)


def test_a_sweep_finds_the_best_length_for_each_device(published):
    lengths = np.array([32, 48, 64, 80]) * DT
    assert lf.budget_sweep(published, lengths, "chirp").best.duration == 64 * DT
    sweep = lf.budget_sweep([published, published.replace(t1=5e-6, t2=5e-6)], lengths, "chirp")
    assert [min(row, key=lambda budget: budget.total).duration for row in sweep.budgets] == [
        64 * DT,
        48 * DT,
    ]
    assert str(sweep).count("lowest") == 1
