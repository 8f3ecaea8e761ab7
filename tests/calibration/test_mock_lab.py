"""The mock lab and `true_error`, against closed forms and the untruncated model."""

import numpy as np
import pytest

import qiskit_lowfreq as lf
from tests import lines, untruncated
from tests.lab_bench import connect, true_error
from tests.lines import Line
from tests.mock_lab import MockLab

PERFECT = {"line": Line(loss_db=0, cutoff=np.inf, echo=0), "gain": 1, "held": False}


def burst(lab, count, height):
    """Samples of a resonant pulse with a sine-squared envelope."""
    times = (np.arange(count) + 0.5) / lab.rate
    envelope = np.sin(np.pi * times * lab.rate / count) ** 2
    return height * envelope * np.cos(2 * np.pi * lab.frequency * times)


def distance(this, that):
    """The average gate error between two qubit blocks."""
    return 1 - (np.vdot(this, this).real + abs(np.vdot(that, this)) ** 2) / 6


@pytest.mark.parametrize(("drive", "flux_offset"), [("charge", 1e-3), ("flux", -1e-3)])
def test_a_strong_pulse_matches_the_untruncated_model(drive, flux_offset):
    line = Line(late_echo=0.03, late_delay=95e-9, bias_tee=15e6)
    options = {"line": line, "drive": drive, "flux_offset": flux_offset, "gain": 1}
    lab = MockLab(**options)
    samples = burst(lab, 31, 0.45)
    signal = lines.through(line, lab.frequency, samples * lab.full_scale, lab.rate, held=True)
    before, duration = 20e-9, 220e-9
    faded = lines.faded(signal, 160e-9, before, 40e-9)
    device = untruncated.fluxonium(*lab.circuit, 0.5 + flux_offset, drive, 24)
    (block,) = untruncated.evolve(device, [faded], duration, step=16e-12)[:, :2]
    times = [-before, duration - before]
    start, end = np.exp(2j * np.pi * np.outer(times, device.energies[:2]))
    wanted = end[:, None] * block / start
    assert distance(lab.unitary(samples), wanted) < 1e-8
    assert distance(MockLab(levels=2, **options).unitary(samples), wanted) < 1e-6


@pytest.mark.long
def test_true_error_finds_ideal_gates_ideal_and_a_drifted_gain_at_its_cost(delft):
    lab = MockLab(gain_drift=0.005, rate=9.6e9, **PERFECT)
    backend = connect(lab, offset=0)
    backend.set_gates(lf.design_gates(delft, 512 / lab.rate, "full"))
    assert true_error(lab, backend, 8, 8) < 2e-8

    lab.play(np.zeros(8), 10**6)
    over_rotations = 0.005 * np.array([np.pi, np.pi / 2])
    assert true_error(lab, backend, 8) == pytest.approx(np.mean(over_rotations**2) / 6, rel=0.2)
    assert lab.shots == 10**6


def excited(lab, samples):
    return lab.play(samples, 10**10)["1"] / 10**10


@pytest.mark.parametrize(
    ("noise", "power"), [("t1", 1), ("t2", 1), ("t2_star", 2)], ids=["T1", "T2", "T2*"]
)
def test_a_decay_follows_its_closed_form(noise, power):
    def contrast(lifetime):
        times = {"t1": np.inf, "t2": np.inf, noise: lifetime}
        lab = MockLab(misread=(0, 0), levels=2, **times, **PERFECT)
        half_turn = burst(lab, 120, 1 / (50e-9 * lab.full_scale))
        wait = np.zeros(round(2000 * lab.rate / lab.frequency) - len(half_turn))
        if noise == "t1":
            return excited(lab, np.append(half_turn, wait))
        fringe = [np.concatenate([half_turn / 2, wait, sign * half_turn / 2]) for sign in (1, -1)]
        return excited(lab, fringe[0]) - excited(lab, fringe[1])

    seconds = 2000 / MockLab().frequency
    wanted = np.exp(-((seconds / 15e-6) ** power))
    assert contrast(15e-6) / contrast(np.inf) == pytest.approx(wanted, rel=0.02)


def test_compression_is_stated_at_a_peak():
    lab = MockLab(compression=0.08, compression_at=10e6, levels=2, **PERFECT)
    samples = burst(lab, 240, 10e6 / lab.full_scale)
    # The carrier keeps 3/4 of the cube, and the mean of sin^6 is 5/8 of that of sin^2.
    lost = 0.08 * 3 / 4 * 5 / 8
    linear = MockLab(levels=2, **PERFECT)
    block = lab.unitary(samples)
    assert distance(block, linear.unitary((1 - lost) * samples)) < 1e-5
    assert distance(block, linear.unitary(samples)) > 2e-3
