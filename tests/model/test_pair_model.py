"""A coupled pair's dressed levels, and what a chip refuses."""

import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qiskit_lowfreq as lf
from tests.pair_reference import CAPACITIVE, MIXING, ReferencePair
from tests.pairs import chip_of


@pytest.mark.parametrize("parameters", [MIXING, CAPACITIVE], ids=["mixing", "capacitive"])
def test_the_frequencies_and_zz_are_those_of_scqubits(parameters):
    chip = chip_of(*parameters)
    found = *chip.frequencies, chip.pairs[0, 1].zz
    assert found == pytest.approx(ReferencePair(*parameters, levels=18).frequencies_and_zz, abs=1)


@settings(max_examples=4)
@given(st.floats(-0.005, 0.005), st.floats(-0.2, 0.2))
def test_swapping_the_qubits_swaps_the_frequencies(inductive, capacitive):
    qubits = lf.presets.example_pair().qubits
    coupling = lf.Coupling(inductive, capacitive)
    one = lf.Chip(qubits, couplings={(0, 1): coupling})
    other = lf.Chip(qubits[::-1], couplings={(1, 0): coupling})
    assert one.frequencies == pytest.approx(other.frequencies[::-1], abs=0.01)


def test_couplings_are_saved_and_printed(tmp_path):
    chip = lf.presets.example_pair()
    chip.save(tmp_path / "chip.json")
    assert lf.Chip.load(tmp_path / "chip.json") == pickle.loads(pickle.dumps(chip)) == chip
    assert chip.replace(couplings=None) != chip
    assert "ZZ = 3.354 kHz" in str(chip)


def test_what_cannot_be_coupled_is_refused(delft):
    first, second = lf.presets.example_pair().qubits
    weak = lf.Coupling(inductive=1e-3)
    cases = {
        "at most one partner": ([first, second, first], {(0, 1): weak, (1, 2): weak}),
        "Qubit.fluxonium": ([first, lf.Qubit.two_level(1e8)], {(0, 1): weak}),
        "one kind of drive": ([first, delft], {(0, 1): weak}),
        "detune the qubits": ([first, first], {(0, 1): weak}),
        "Coupling": ([first, second], {(0, 1): 0.004}),
    }
    for message, (qubits, couplings) in cases.items():
        with pytest.raises((TypeError, ValueError), match=message):
            lf.Chip(qubits, couplings=couplings)
    with pytest.raises(ValueError, match="in GHz"):
        lf.Coupling(inductive=4e6)


def test_what_cannot_take_a_pair_refuses_it():
    chip = lf.presets.example_pair()
    gates = lf.design_gates(chip)
    with pytest.raises(ValueError, match="without couplings"):
        lf.VirtualLab(chip)
    with pytest.raises(ValueError, match="line must keep its default"):
        lf.design_gates(chip, line=lf.DriveLine.lowpass(750e6))
    with pytest.raises(ValueError, match="any_angle must keep its default"):
        lf.design_gates(chip, any_angle=True)
    with pytest.raises(ValueError, match="with that coupling"):
        lf.FluxoniumBackend(chip.qubits, gates)
    with pytest.raises(ValueError, match="cannot be calibrated"):
        lf.calibrate(lf.FluxoniumBackend(chip), "P2")
    with pytest.raises(ValueError, match="lone qubit"):
        lf.error_budget(chip.qubits[0], gates=gates[0])
    with pytest.raises(ValueError, match="once for each port"):
        lf.export.defcals(gates[0], full_scale=200e6)
