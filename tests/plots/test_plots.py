import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import qiskit_lowfreq as lf
from tests import reference
from tests.reference import DT


def curves(figure, index=0):
    assert isinstance(figure, Figure)
    figure.savefig(io.BytesIO(), dpi=40)
    return {line.get_label(): line.get_data() for line in figure.axes[index].lines}


@pytest.fixture(params=["full", "phase_resolved"])
def gates(request, published):
    return lf.design_gates(published, 48 * DT, request.param)


def test_the_potential_is_a_double_well():
    ((phase, energy),) = curves(lf.plots.potential(5, 1, 1)).values()
    np.testing.assert_allclose(
        energy, (np.pi * phase) ** 2 / 2 + 5 * np.cos(np.pi * phase), atol=1e-9
    )


def test_a_pulse_and_a_schedule_show_the_played_signal(published, gates):
    backend = lf.FluxoniumBackend(published, gates)
    times, signal = curves(lf.plots.pulse(gates.x, published.frequency, 0.4))["D"]
    schedule = backend.schedule(reference.circuit_of("x", "sx"), 0.4)
    np.testing.assert_allclose(signal, schedule.drive(times * 1e-9) / 1e6, atol=1e-6)
    figure = lf.plots.schedule(schedule)
    assert curves(figure)
    labels = " ".join(text.get_text() for text in figure.axes[0].texts)
    assert f"c = {schedule.plays()[1].carrier_phase:.2f}" in labels and "measure" in labels


def test_error_against_phase_averages_to_the_gate_error(published, gates):
    _, errors = curves(lf.plots.error_against_phase(published, gates))["X"]
    assert errors[:-1].mean() == pytest.approx(lf.gate_error(published, gates.x, np.pi), rel=0.1)


def test_the_bloch_path_ends_where_the_gate_does(published, gates):
    figure = lf.plots.bloch_path(published, gates.sx, 0.3)
    populations = curves(figure)
    assert populations["$|1\\rangle$"][1][-1] == pytest.approx(0.5, abs=1e-3)
    assert populations["$|2\\rangle$"][1].max() > 1e-3
    assert [axis[-1] for axis in figure.axes[1].lines[0].get_data_3d()] == pytest.approx(
        [0, -1, 0], abs=0.02
    )


def test_results_plot_themselves(published):
    sweep = lf.budget_sweep(published, [48 * DT, 64 * DT], "chirp")
    assert curves(sweep.plot())["lowest"][1] == [sweep.best.total]
    heights = [bar.get_height() for bar in sweep.best.plot().axes[0].patches]
    assert heights[3] == sweep.best.x.decoherence
    for function in (lf.phase_error_map, lf.gate_error_map):
        result = function(published, lf.Pulse(64 * DT, 35e6), np.pi, [-1e-9, 0], [0, 1e6, 2e6])
        np.testing.assert_array_equal(
            result.plot().axes[0].collections[0].get_array(), result.values
        )
