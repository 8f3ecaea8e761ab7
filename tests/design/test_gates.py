import warnings

import numpy as np
import pytest

import qiskit_lowfreq as lf
from tests.models import delft_on_8_levels
from tests.reference import DT, FIGURES

PRESETS = {
    "delft_8_levels": delft_on_8_levels,
    "delft_untruncated": lf.presets.delft,
    "delft_as_published": lf.presets.delft_as_published,
}


@pytest.mark.long
@pytest.mark.parametrize("samples", [32, 48, 64, 80, 96])
@pytest.mark.parametrize("key", PRESETS)
def test_every_protocol_reaches_the_reference_error(key, samples):
    qubit = PRESETS[key]()
    for name, angle in [("x", np.pi), ("sx", np.pi / 2)]:
        for method, lowest in FIGURES[key]["lowest_errors"][str(samples)][name].items():
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", lf.AccuracyWarning)
                pulse = getattr(lf.design_gates(qubit, samples * DT, method), name)
            error = lf.gate_error(qubit, pulse, angle)
            assert error < 1.1 * lowest
            assert method == "full" or error > 0.9 * lowest


def test_each_protocol_fits_only_its_own_parameters(delft):
    p1, p2, p3 = (lf.design_gates(delft, 64 * DT, method).x for method in ("P1", "P2", "P3"))
    assert (p1.quadrature, p1.detuning, p1.chirp, p2.detuning, p2.chirp, p3.detuning) == (0,) * 6
    assert p3.quadrature == pytest.approx(1 / (8 * np.pi * delft.frequency), rel=1e-12)


@pytest.mark.parametrize(
    "build",
    [
        lf.presets.heavy,
        lambda: lf.Qubit.fluxonium(4.92, 0.88, 0.5, drive="flux"),
        lambda: lf.Qubit.fluxonium(2.257, 1.398, 0.523),
        lambda: lf.Qubit.two_level(80e6),
    ],
    ids=["heavy", "flux", "1GHz", "two-level"],
)
def test_other_devices_get_good_and_mild_gates(build):
    qubit = build()
    gates = lf.design_gates(qubit)
    assert lf.gate_error(qubit, gates.x, np.pi) < 3e-8
    assert lf.gate_error(qubit, gates.sx, np.pi / 2) < 3e-9
    assert abs(gates.x.detuning) < min(15e6, 0.15 * qubit.frequency)


@pytest.mark.long
def test_a_design_that_stays_poor_says_so_every_time(published):
    for _ in range(2):
        with pytest.warns(lf.AccuracyWarning, match="stays poor"):
            lf.design_gates(published, 8e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((26.7,), "duration must be in seconds"),
        ((2e-9,), "0.5 to 500 Larmor periods"),
        ((100e-6,), "0.5 to 500 Larmor periods"),
        ((2e-8, "drag"), "method must be one of"),
    ],
)
def test_bad_input(delft, arguments, message):
    with pytest.raises(ValueError, match=message):
        lf.design_gates(delft, *arguments)
