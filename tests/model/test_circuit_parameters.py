"""A fluxonium keeps the parameters of its circuit, and can be solved again from them."""

import json
import pickle

import numpy as np
import pytest
import scqubits

import qiskit_lowfreq as lf
from qiskit_lowfreq.model.preset_cache import cached_fluxonium

DELFT = (4.92281, 0.88049, 0.50083)


def test_a_fluxonium_shows_and_saves_its_circuit(tmp_path):
    qubit = lf.Qubit.fluxonium(*DELFT, 0.4999998, "flux", t1=1e-4)
    shown = "EJ=4.92281, EC=0.88049, EL=0.50083, flux=0.4999998, drive='flux', t1=0.0001)"
    assert repr(qubit).endswith(shown)
    qubit.save(tmp_path / "qubit.json")
    copies = [lf.Qubit.load(tmp_path / "qubit.json"), pickle.loads(pickle.dumps(qubit))]
    for copy in [*copies, qubit.without_noise(), qubit.replace(t1=None)]:
        assert copy.circuit == (*DELFT, 0.4999998, "flux")


def test_a_cached_preset_keeps_its_circuit(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    solved = cached_fluxonium(*DELFT)
    read = cached_fluxonium(*DELFT)
    assert solved.parameters == read.parameters == (*DELFT, 0.5, "charge")
    assert lf.presets.heavy().circuit.EL == 0.132


@pytest.mark.parametrize("change", [{"flux": 0.48}, {"EJ": 5.2, "drive": "flux"}])
def test_replace_solves_the_circuit_again_and_keeps_the_noise(delft, change):
    changed = delft.replace(t2_star=9e-6).replace(**change, t1=1e-4)
    EJ, EC, EL, flux, drive = changed.circuit
    assert changed.circuit == delft.circuit._replace(**change)
    assert (changed.t1, changed.t2, changed.t2_star) == (1e-4, 37e-6, 9e-6)
    exact = scqubits.Fluxonium(EJ, EC, EL, flux, cutoff=150)
    assert changed.frequency == pytest.approx(1e9 * exact.E01(), rel=1e-8)
    table = abs(exact.matrixelement_table("n_operator" if drive == "charge" else "phi_operator"))
    assert abs(changed.drive_matrix[1, 2]) == pytest.approx(table[1, 2] / table[0, 1], rel=1e-6)
    assert "untruncated" in repr(changed)


def test_replace_keeps_a_given_number_of_levels():
    changed = lf.Qubit.fluxonium(*DELFT, levels=12).replace(flux=0.499)
    assert changed == lf.Qubit.fluxonium(*DELFT, 0.499, levels=12)


def test_from_scqubits_keeps_the_circuit_in_gigahertz():
    with pytest.warns(UserWarning, match="units"):
        scqubits.set_units("MHz")
        try:
            obj = scqubits.Fluxonium(*(1e3 * np.array(DELFT)), flux=0.49, cutoff=110)
            qubit = lf.Qubit.from_scqubits(obj, "flux")
        finally:
            scqubits.set_units("GHz")
    assert qubit.circuit == pytest.approx((*DELFT, 0.49, "flux"))


def test_other_qubits_have_no_circuit_to_change(delft):
    class Altered(scqubits.Fluxonium):
        pass

    altered = lf.Qubit.from_scqubits(Altered(*DELFT, flux=0.5, cutoff=110))
    for qubit in (altered, lf.Qubit.two_level(1e8), lf.presets.delft_as_published()):
        assert qubit.circuit is None
        with pytest.raises(ValueError, match=r"replace\(flux\) needs a qubit from Qubit.fluxonium"):
            qubit.replace(flux=0.49)
    with pytest.raises(ValueError, match="parameters or its levels, got EJ, energies"):
        delft.replace(EJ=5.0, energies=delft.energies)
    with pytest.raises(ValueError, match="EJ must be in GHz"):
        delft.replace(EJ=5e9)


def test_a_file_of_version_1_opens_without_a_circuit(delft, tmp_path):
    document = delft.__json_encode__()
    del document["circuit"]["parameters"]
    (tmp_path / "old.json").write_text(json.dumps({**document, "version": 1}))
    old = lf.Qubit.load(tmp_path / "old.json")
    assert old == delft and old.circuit is None
