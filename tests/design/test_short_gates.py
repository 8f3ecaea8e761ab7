"""Phase-resolved gates of under one Larmor period, on 32 levels in the charge form."""

import numpy as np
import pytest

import qiskit_lowfreq as lf
from tests import untruncated
from tests.reference import DT
from tests.solvers.test_convergence import TEST_PHASES, true_errors
from tests.untruncated import DELFT

HEAVY = (3.395, 0.479, 0.132)
TWO_LEVELS = lf.Qubit.two_level(100e6)
BIAS_TEE = lf.DriveLine.highpass(5e6) * lf.DriveLine.lowpass(650e6, order=4)
long = pytest.mark.long


def signals(pulse, frequency):
    """D / 2 pi at some carrier phases, and the time step."""
    times, step = np.linspace(0, pulse.duration, 2001, retstep=True)
    resolved = [(pulse.at(phase), phase) for phase in TEST_PHASES[:24]]
    return np.array([r.pulse.signal(times, frequency, c + r.z_before) for r, c in resolved]), step


@pytest.mark.parametrize(
    ("circuit", "periods", "limit"),
    [
        ((*HEAVY, 0.5, "flux"), 0.35, 1e-6),
        pytest.param((*DELFT, 0.5, "flux"), 0.5, 3e-7, marks=long),
        pytest.param((*DELFT, 0.5, "charge"), 0.8, 3e-7, marks=long),
        pytest.param((*DELFT, 0.498, "flux"), 0.5, 3e-7, marks=long),
        pytest.param((5.6, 0.9, 0.4, 0.5, "charge"), 0.7, 3e-7, marks=long),
    ],
    ids=str,
)
def test_the_worst_phase_on_the_untruncated_model(circuit, periods, limit):
    qubit, device = lf.Qubit.fluxonium(*circuit), untruncated.fluxonium(*circuit)
    duration = periods / qubit.frequency
    gates = lf.design_gates(qubit, duration, "phase_resolved")
    backend = lf.FluxoniumBackend(qubit, gates, grid=lf.SampleGrid(1000 / duration))
    step = min(duration / 3000, 0.08 / device.energies[-1])
    for name, angle in [("x", np.pi), ("sx", np.pi / 2)]:
        true = true_errors(device, backend, name, TEST_PHASES[:12], step)
        assert true.max() < limit
        reported = lf.gate_error(qubit, gates.pulse(name), angle, carrier_phases=TEST_PHASES[:12])
        assert reported == pytest.approx(true.mean(), rel=0.01, abs=4e-10)


def test_the_x_is_one_waveform_and_the_sx_is_not():
    gates = lf.design_gates(TWO_LEVELS, 12 * DT, "phase_resolved")
    x, sx = (signals(pulse, 100e6)[0] for pulse in (gates.x, gates.sx))
    assert gates.x.reflects_phase and not gates.sx.reflects_phase
    assert np.ptp(x, axis=0).max() < 1e-5 * np.abs(x).max()
    assert np.ptp(sx, axis=0).max() > np.abs(sx).max()
    assert "reflects the carrier phase" in str(gates)


@pytest.mark.parametrize(
    ("drive", "periods", "zero_area", "message"),
    [
        ("flux", 0.24, False, r"0\.25 Larmor periods.*second axis.*about 0\.29 periods"),
        ("flux", 0.45, True, r"0\.5 Larmor periods.*zero area.*about 0\.66 periods"),
        ("charge", 0.45, False, r"0\.5 Larmor periods.*charge drive.*about 0\.66 periods"),
    ],
)
def test_a_length_below_a_physical_bound_is_refused(drive, periods, zero_area, message):
    qubit = lf.Qubit.fluxonium(*DELFT, drive=drive)
    with pytest.raises(ValueError, match=f"duration must be at least {message}"):
        lf.design_gates(qubit, periods / qubit.frequency, "phase_resolved", zero_area=zero_area)


@long
def test_a_length_that_the_search_cannot_reach_is_refused():
    with pytest.raises(ValueError, match=r"long enough for a good gate.*about 0\.29 periods"):
        lf.design_gates(TWO_LEVELS, 2.6e-9, "phase_resolved")


def test_the_largest_amplitude_is_kept_at_every_phase():
    free = lf.design_gates(TWO_LEVELS, 14 * DT, "phase_resolved")
    limit = 0.85 * np.abs(signals(free.x, 100e6)[0]).max()
    gates = lf.design_gates(TWO_LEVELS, 14 * DT, "phase_resolved", max_peak=limit)
    for pulse, angle in [(gates.x, np.pi), (gates.sx, np.pi / 2)]:
        assert np.abs(signals(pulse, 100e6)[0]).max() <= limit
        assert lf.gate_error(TWO_LEVELS, pulse, angle) < 1e-6


@long
def test_behind_a_bias_tee_the_pulses_have_no_area():
    chain = {"line": BIAS_TEE, "converter": lf.Converter()}
    gates = lf.design_gates(TWO_LEVELS, 18 * DT, "phase_resolved", **chain)
    for pulse in (gates.x, gates.sx):
        drives, step = signals(pulse, 100e6)
        assert np.abs(2 * np.pi * step * drives.sum(axis=1)).max() < 1e-4
    with_area = lf.design_gates(TWO_LEVELS, 18 * DT, "phase_resolved")
    good, poor = (
        lf.FluxoniumBackend(TWO_LEVELS, each, **chain).target["x"][0,].error
        for each in (gates, with_area.replace(predistortion=gates.predistortion))
    )
    assert good < 1e-5 and poor > 10 * good


@long
def test_the_best_length_is_the_shortest_that_the_amplitude_allows():
    qubit = lf.Qubit.two_level(100e6, 50e-6, 50e-6)
    options = {"method": "phase_resolved", "max_peak": 120e6, "progress": False}
    best = lf.budget_sweep(qubit, **options).best
    samples = round(best.duration / DT)
    assert samples < 24
    shorter, longer = lf.budget_sweep(qubit, (samples + np.array([-1, 1])) * DT, **options).budgets[
        0
    ]
    assert shorter.total > best.total < longer.total


def test_the_best_length_weighs_the_coherent_error_against_the_noise():
    qubit = lf.Qubit.two_level(100e6, 50e-6, 50e-6)
    found = lf.budget_sweep(qubit, method="amplitude")
    every = lf.budget_sweep(qubit, np.arange(100, 400, 12) * DT, "amplitude")
    assert found.best.total == pytest.approx(every.best.total, rel=0.01)
    assert len(found.budgets[0]) < 15
    with pytest.raises(ValueError, match="qubit must have a t1 or a t2"):
        lf.budget_sweep(TWO_LEVELS)
