import numpy as np
import pandas as pd
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator
from scipy.interpolate import make_interp_spline

import qiskit_lowfreq as lf
from tests import reference
from tests.reference import circuit_of

CIRCUIT = reference.random_circuit(11, pulses=4)


def smooth(values, rate):
    """What an ideal converter makes of samples."""
    padded = np.pad(values, 8)
    return make_interp_spline((np.arange(len(padded)) - 7.5) / rate, padded, k=7)


def error(qubit, schedule, drive):
    return reference.error(reference.played(qubit, schedule, drive=drive), Operator(CIRCUIT).data)


@pytest.fixture
def backend(published):
    return lf.FluxoniumBackend(published, lf.design_gates(published, 26.7e-9, "chirp"))


@pytest.mark.parametrize("rate", [2.4e9, 7.77e9])
def test_samples_make_the_circuit(backend, published, rate):
    schedule = backend.schedule(CIRCUIT, 0.4)
    values = lf.export.samples(schedule, rate)
    np.testing.assert_allclose(
        values, schedule.drive((np.arange(len(values)) + 0.5) / rate), atol=1e-3
    )
    assert len(values) == np.ceil(schedule.duration * rate - 1e-6)
    assert error(published, schedule, smooth(values, rate)) < 2e-5


@pytest.mark.parametrize("oscillator", [None, 150e6])
def test_envelopes_through_a_mixer_make_the_circuit(backend, published, oscillator):
    schedule = backend.schedule(CIRCUIT, 0.4)
    i, q = (smooth(part, 2.4e9) for part in lf.export.envelopes(schedule, oscillator=oscillator))
    omega = 2 * np.pi * (oscillator or published.frequency)
    assert (
        error(published, schedule, lambda t: i(t) * np.cos(omega * t) + q(t) * np.sin(omega * t))
        < 2e-5
    )


@pytest.mark.parametrize("grid", [lf.SampleGrid.hdawg(), lf.SampleGrid.quantum_machines()])
def test_length_rules_hold_and_the_padding_is_tracked(backend, published, grid):
    schedule = backend.schedule(CIRCUIT, grid=grid)
    codes = lf.export.samples(schedule, full_scale=60e6, bits=16)
    assert codes.dtype == np.int16 and len(codes) % grid.multiple == 0
    assert all(round(play.start * grid.rate) % grid.multiple == 0 for play in schedule.plays())
    assert error(published, schedule, smooth(codes / 32767 * 60e6, grid.rate)) < 2e-5
    wait = QuantumCircuit(1)
    wait.delay(1, 0)
    assert len(lf.export.samples(backend.schedule(wait, grid=grid), grid.rate)) == grid.minimum


def test_files_read_back_with_other_tools(backend, tmp_path):
    schedule = backend.schedule(CIRCUIT)
    lf.export.save_samples(tmp_path / "direct.csv", schedule)
    table = pd.read_csv(tmp_path / "direct.csv", comment="#", float_precision="round_trip")
    np.testing.assert_array_equal(table.drive, lf.export.samples(schedule))
    np.testing.assert_allclose(table.drive, schedule.drive(table.time_s), atol=1e-3)
    assert (tmp_path / "direct.csv").read_text().startswith("# version = 1\n# unit = Hz\n")

    lf.export.save_samples(tmp_path / "iq.npz", schedule, 1e9, iq=True, full_scale=1e8, bits=14)
    with np.load(tmp_path / "iq.npz") as saved:
        angle = 2 * np.pi * saved["oscillator_hz"] * saved["time_s"]
        mixed = (
            (saved["i"] * np.cos(angle) + saved["q"] * np.sin(angle))
            * saved["full_scale_hz"]
            / 8191
        )
        np.testing.assert_allclose(mixed, schedule.drive(saved["time_s"]), atol=1e8 / 8191)
        assert saved["version"] == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: lf.export.samples(s, full_scale=1e7), "would clip"),
        (lambda s: lf.export.envelopes(s, full_scale=1e7), "would clip"),
        (lambda s: lf.export.samples(s, 1.9e8), "Nyquist"),
        (lambda s: lf.export.envelopes(s, 1e9, oscillator=7e8), "Nyquist"),
        (lambda s: lf.export.samples(s, 2.4), "did you mean 2.4e9"),
        (lambda s: lf.export.samples(s, bits=16), "bits must come with a full_scale"),
        (lambda s: lf.export.samples(s, full_scale=0.1), "full_scale"),
        (lambda s: lf.export.samples(CIRCUIT), "schedule must be a Schedule"),
        (lambda s: lf.export.save_samples("wave.txt", s), "suffix must be one of"),
    ],
)
def test_bad_input(backend, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(backend.schedule(circuit_of("x", measure=False)))
