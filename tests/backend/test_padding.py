"""The warning that a pulse's length wastes time on the sample grid."""

import pytest

import qiskit_lowfreq as lf

QUBIT = lf.Qubit.two_level(100e6)
HDAWG = lf.SampleGrid.hdawg()


@pytest.mark.parametrize(
    ("length", "says"), [(56 / 2.4e9, "56 samples .* to 64,"), (26.7e-9, "64.08 samples .* to 80,")]
)
def test_much_padding_gives_one_warning_at_the_users_line(length, says):
    gates = lf.GateSet.rwa(100e6, length)
    with pytest.warns(UserWarning, match=says) as caught:
        lf.FluxoniumBackend(QUBIT, gates, grid=HDAWG)
    assert [each.filename for each in caught if "padded" in str(each.message)] == [__file__]


def test_a_lab_warns_too():
    lab = lf.LabBackend(100e6, HDAWG, print)
    with pytest.warns(UserWarning, match="64 / 2.4e9 seconds"):
        lab.set_gates(lf.GateSet.rwa(100e6, 56 / 2.4e9).replace(x=None))


@pytest.mark.filterwarnings("error:a pulse of")
@pytest.mark.parametrize(
    ("length", "grid", "samples"),
    [
        (64 / 2.4e9, HDAWG, 64),
        (48 / 2.4e9, HDAWG, 48),
        (26.7e-9, lf.SampleGrid(), 65),
        (None, lf.SampleGrid(2e9, 16, 32), 64),  # The default length, which is 53.3 samples here.
    ],
)
def test_little_padding_and_default_lengths_give_no_warning(length, grid, samples):
    gates = length and lf.GateSet.rwa(100e6, length)
    backend = lf.FluxoniumBackend(QUBIT, gates, grid=grid)
    assert backend.target["x"][0,].duration * grid.rate == pytest.approx(samples)
