"""The files that release a11e8cd saved keep opening. data/released/a11e8cd/make.py wrote them."""

import gzip
import json
import pickle

import numpy as np
import pytest
import qiskit
from qiskit import qpy
from qiskit_experiments.framework import ExperimentDecoder

import qiskit_lowfreq as lf
from tests.reference import DATA

RELEASED = DATA / "released" / "a11e8cd"
FIGURES = json.loads((RELEASED / "figures.json").read_text())
STACK = qiskit.__version__[0]
# In the order of the saved circuits. Solving a pair through a leak is slow.
NAMES = ["pair", "leaky_pair", "cancelled", "any_angle"]
SOLVED = [pytest.param(name, marks=pytest.mark.long) if "leaky" in name else name for name in NAMES]


def unpacked(name):
    return gzip.decompress((RELEASED / f"{name}.gz").read_bytes())


@pytest.fixture
def load(tmp_path):
    def load(kind, name):
        (tmp_path / "old.json").write_bytes(unpacked(f"{name}.json"))
        return kind.load(tmp_path / "old.json")

    return load


@pytest.fixture(scope="module")
def objects():
    return pickle.loads(unpacked("objects.pickle"))


@pytest.fixture(scope="module")
def backends():
    return pickle.loads(unpacked(f"backends_qiskit{STACK}.pickle"))


def saved_circuit(name, stack=STACK):
    with open(RELEASED / f"circuits_qiskit{stack}.qpy", "rb") as file:
        return qpy.load(file)[NAMES.index(name)]


@pytest.mark.parametrize("name", NAMES)
def test_saved_gates_equal_their_pickles_and_are_saved_alike(name, objects, load, tmp_path):
    files = ["gates_any_angle"] if name == "any_angle" else [f"gates_{name}_{k}" for k in range(2)]
    for file, pickled in zip(files, objects["gates"][name], strict=True):
        gates = load(lf.GateSet, file)
        assert gates == pickled and hash(gates) == hash(pickled)
        gates.save(tmp_path / "new.json")
        assert json.loads((tmp_path / "new.json").read_text()) == json.loads(
            unpacked(f"{file}.json")
        )


def test_saved_devices_equal_their_pickles(objects, load):
    for name in ("leaky_pair", "cancelled"):
        assert load(lf.Chip, f"chip_{name}") == objects["chips"][name]
    assert objects["chips"]["pair"].pairs[0, 1].zz == pytest.approx(FIGURES["zz"], abs=0.01)
    assert load(lf.DriveLine, "line") == objects["line"]
    qubit = load(lf.Qubit, "qubit")
    assert qubit == objects["qubit"] and qubit.circuit.EJ == 4.92


@pytest.mark.parametrize("name", NAMES)
def test_saved_circuits_and_schedules_give_the_released_drives(name, objects, backends):
    backend = backends["simulated"][name]
    circuits = [backends["circuits"][name], *(saved_circuit(name, each) for each in {"1", STACK})]
    for schedule in [objects["schedules"][name], *(backend.schedule(c, 0.3) for c in circuits)]:
        for port, drive in enumerate(FIGURES["drives"][name]):
            np.testing.assert_allclose(
                schedule.drive(np.linspace(0, 120e-9, 25), port), drive, atol=1e-3
            )
            assert lf.export.samples(schedule, qubit=port).any()


@pytest.mark.parametrize("name", SOLVED)
def test_a_pickled_backend_gives_the_released_probabilities_and_errors(name, backends):
    backend = pickle.loads(pickle.dumps(backends["simulated"][name]))
    probabilities = backend.probabilities(saved_circuit(name), carrier_phase=0.3)
    # Amplitudes are documented to 2e-6, and two releases may each be that far off.
    assert probabilities == pytest.approx(FIGURES["probabilities"][name], abs=4e-6)
    # That release took a T2 from flux noise for white noise, as a T2 that is typed in still is.
    backend._chip = backend.chip.replace(qubits=[q.replace(t2=q.t2) for q in backend.qubits])
    for qubit, gates in enumerate(backend.gate_sets):
        backend.set_gates(gates, qubit)
    for gate, errors in FIGURES["errors"][name].items():
        assert [each.error for each in backend.target[gate].values()] == pytest.approx(
            errors, rel=1e-3
        )


def test_a_pickled_lab_plays_both_ports(backends):
    counts = backends["lab"].run(saved_circuit("cancelled"), shots=2800).result().get_counts()
    for bits, probability in FIGURES["probabilities"]["cancelled"].items():
        assert counts.get(bits, 0) / 2800 == pytest.approx(probability, abs=0.04)


@pytest.mark.parametrize(
    "name",
    ["scanned", *(pytest.param(each, marks=pytest.mark.long) for each in ("learnt", "crosstalk"))],
)
def test_a_saved_calibration(name, objects, load):
    result = load(lf.Calibration, f"calibration_{name}")
    found = {"error": result.error.n, "shots": result.shots, "steps": result.steps}
    assert found | {"good": result.good} == FIGURES["calibrations"][name]
    assert "no result" not in result.step_table()
    if name == "crosstalk":
        assert repr(result.crosstalk) == repr(objects["leaks"])
    if name == "learnt":
        assert result.line.response(1e8) == pytest.approx(objects["line_fit"].line.response(1e8))


def test_pickled_results_show_themselves_and_pickle_again(objects):
    assert all(str(each) and repr(each) for each in objects.values())
    assert pickle.loads(pickle.dumps(objects)).keys() == objects.keys()
    fit = objects["fit"]
    assert [fit.EJ.n, fit.EJ.s] == FIGURES["EJ"] and fit.plot().axes
    assert str(lf.gate_error_spread(fit, lf.design_gates(fit.qubit), draws=16))
    assert objects["calibration"].error.n == FIGURES["calibrations"]["learnt"]["error"]
    assert objects["lab"].play(np.zeros((2, 32)), 10)["00"] == 10


def test_a_saved_experiment_makes_its_circuits(objects):
    saved = json.loads(unpacked("experiments.json"), cls=ExperimentDecoder)
    assert saved["chip"] == objects["chips"]["leaky_pair"]
    experiment = saved["experiment"].experiment()
    experiment.backend = lf.FluxoniumBackend(objects["chips"]["cancelled"])
    assert experiment.circuits()
