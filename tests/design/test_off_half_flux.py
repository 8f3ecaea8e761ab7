"""The warning that the default gates are poor on a qubit that is off half flux."""

import numpy as np
import pytest

import qiskit_lowfreq as lf


@pytest.fixture(scope="module")
def qubit():
    return lf.presets.delft().replace(flux=0.499, drive="flux")


@pytest.mark.long
def test_default_gates_warn_with_their_error(qubit):
    with pytest.warns(lf.AccuracyWarning, match="off half flux.*phase_resolved") as caught:
        (gates,) = lf.FluxoniumBackend(qubit).gate_sets
    assert f"{lf.gate_error(qubit, gates.x, np.pi):.1e}" in str(caught[0].message)


def test_a_chosen_length_gives_no_warning(qubit):
    assert lf.gate_error(qubit, lf.design_gates(qubit, 64 / 2.4e9).x, np.pi) > 1e-5


def test_gates_that_stay_good_give_no_warning(qubit):
    gates = lf.design_gates(qubit, x_as_two_sx=True)
    assert lf.gate_error(qubit, gates.sx, np.pi / 2) < 1e-5
