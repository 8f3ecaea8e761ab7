"""The files that release 0.1 saved keep opening. data/released/make.py wrote them."""

import json
import pickle
import shutil

import numpy as np
import pytest
from qiskit import qpy
from qiskit_experiments.framework import ExperimentData, ExperimentDecoder

import qiskit_lowfreq as lf
from qiskit_lowfreq.experiments.results import find
from tests.reference import DATA, DT, needs_dynamics

RELEASED = DATA / "released"
PROBABILITIES = json.loads((RELEASED / "figures.json").read_text())["probabilities"]


@pytest.fixture
def gates():
    return lf.GateSet.load(RELEASED / "gates.json")


@pytest.fixture
def circuit():
    with open(RELEASED / "circuit.qpy", "rb") as file:
        return qpy.load(file)[0]


@pytest.fixture
def schedule(published, gates, circuit):
    unmeasured = circuit.remove_final_measurements(inplace=False)
    return lf.FluxoniumBackend(published, gates).schedule(unmeasured, 0.3)


def test_pulse_gates_in_qpy(published, gates, circuit):
    backend = lf.FluxoniumBackend(published)
    assert backend.probabilities(circuit, carrier_phase=0.3) == pytest.approx(
        PROBABILITIES, abs=1e-7
    )
    assert backend.schedule(circuit).plays()[1].pulse == gates.x


@pytest.mark.filterwarnings("ignore:.*converter")
def test_samples_and_programs_are_written_as_they_were(schedule, gates, tmp_path):
    lf.export.save_samples(tmp_path / "new.csv", schedule)
    new, old = (
        (path).read_text().splitlines() for path in (tmp_path / "new.csv", RELEASED / "samples.csv")
    )
    assert new[:3] == old[:3] and new[4] == old[4]
    np.testing.assert_allclose(
        *(np.loadtxt(lines[5:], delimiter=",") for lines in (new, old)), atol=1e-3
    )

    lf.export.save_samples(tmp_path / "new.npz", schedule, iq=True, full_scale=1e8, bits=16)
    with np.load(tmp_path / "new.npz") as new, np.load(RELEASED / "samples.npz") as old:
        assert new["unit"] == old["unit"]
        for key in set(old) - {"unit"}:
            np.testing.assert_allclose(new[key], old[key], rtol=1e-9)


def test_a_checkpoint_of_a_truncated_circuit_is_kept_and_not_mixed_in(delft, tmp_path):
    old = tmp_path / "chunk-000000.npz"
    shutil.copy(RELEASED / "checkpoint_delft.npz", old)
    arguments = delft, lf.Pulse(32 * DT, 70e6), np.pi, [-1e-9, 0.0], [0.0]
    with pytest.warns(lf.AccuracyWarning, match=r"from release 0\.1.*computed again"):
        resumed = lf.gate_error_map(*arguments, checkpoint=tmp_path)
    np.testing.assert_array_equal(resumed, lf.gate_error_map(*arguments))
    np.testing.assert_array_equal(resumed, lf.gate_error_map(*arguments, checkpoint=tmp_path))
    assert old.read_bytes() == (RELEASED / "checkpoint_delft.npz").read_bytes()
    shown = lf.Qubit(delft.energies, delft.drive_matrix, delft.t1, delft.t2)
    with pytest.raises(ValueError, match="same inputs"):
        old.unlink()
        lf.gate_error_map(shown, *arguments[1:], checkpoint=tmp_path)


def test_saved_experiments(gates):
    saved = json.loads((RELEASED / "experiments.json").read_text(), cls=ExperimentDecoder)
    experiments = [config.experiment() for config in saved["configs"]]
    for experiment in experiments:
        assert experiment.gates.x == gates.x and experiment.circuits()
    analysis = [config.analysis() for config in saved["analyses"]][1]
    data = ExperimentData(experiments[1])
    data.metadata.update(saved["metadata"])
    data.add_data(saved["data"])
    found = find(analysis.run(data).block_for_results(), "signed_error")
    assert found.value.nominal_value == pytest.approx(saved["signed_error"])


def test_pickles(gates, schedule):
    old = pickle.loads((RELEASED / "objects.pickle").read_bytes())
    assert old["gates"] == gates and hash(old["gates"]) == hash(gates)
    assert (old["readout"], old["grid"]) == (lf.Readout(0.01, 0.02), lf.SampleGrid.hdawg())
    assert repr(old["qubit"].replace(t2=None)) == "Qubit(99.191 MHz, 8 levels, t1=7.5e-05)"
    assert lf.gate_error(old["qubit"], lf.design_gates(old["qubit"]).x, np.pi) < 1.4e-8
    times = np.linspace(0, schedule.duration, 50)
    np.testing.assert_allclose(old["schedule"].drive(times), schedule.drive(times), atol=1e-3)
    assert old["budget"].x.coherent == pytest.approx(8.86e-7, rel=0.01)
    assert all(repr(each) for each in old.values())


@needs_dynamics
def test_a_pickled_backend(circuit):
    backend = pickle.loads((RELEASED / "backend_qiskit1.pickle").read_bytes())
    assert backend.probabilities(circuit, carrier_phase=0.3) == pytest.approx(
        PROBABILITIES, abs=1e-7
    )
