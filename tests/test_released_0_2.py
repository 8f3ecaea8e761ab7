"""The files that release 0.2.0 saved keep opening. data/released/0.2/make.py wrote them."""

import gzip
import json
import pickle
import shutil

import numpy as np
import pytest
import qiskit
from qiskit import qpy
from qiskit_experiments.framework import ExperimentData, ExperimentDecoder

import qiskit_lowfreq as lf
from tests.reference import DATA, DT, circuit_of

RELEASED = DATA / "released" / "0.2"
FIGURES = json.loads((RELEASED / "figures.json").read_text())
TWO_LEVEL = lf.Qubit.two_level(100e6, t1=5e-5, t2=5e-5)
FILTERED = lf.DriveLine.lowpass(600e6) * lf.DriveLine.cable(2, at=100e6)
MAP_ARGUMENTS = TWO_LEVEL, lf.Pulse(32 * DT, 70e6), np.pi, [-1e-9, 0.0], [0.0]
# Through a line, amplitudes are documented to 2e-6, and two releases may each be that far off.
PROBABILITIES = pytest.approx(FIGURES["probabilities"], abs=4e-6)


def unpacked(name):
    return gzip.decompress((RELEASED / f"{name}.gz").read_bytes())


@pytest.fixture(scope="module")
def objects():
    return pickle.loads(unpacked("objects.pickle"))


@pytest.fixture(scope="module")
def backends():
    return pickle.loads(unpacked(f"backends_qiskit{qiskit.__version__[0]}.pickle"))


@pytest.fixture(scope="module")
def saved():
    return json.loads(unpacked("experiments.json"), cls=ExperimentDecoder)


def test_a_qubit_a_line_gates_and_a_circuit_give_the_released_probabilities():
    qubit = lf.Qubit.load(RELEASED / "qubit.json")
    line = lf.DriveLine.load(RELEASED / "line.json")
    gates = lf.GateSet.load(RELEASED / "gates.json")
    with open(RELEASED / "circuit.qpy", "rb") as file:
        (circuit,) = qpy.load(file)
    assert (qubit.t2_star, qubit.thermal_population) == (20e-6, 0.01)
    assert line.response(100e6) == pytest.approx(complex(*FIGURES["line_at_100_mhz"]), abs=1e-12)

    converter = lf.Converter(1 / DT, bits=16, full_scale=2e8)
    backend = lf.FluxoniumBackend(qubit, gates, line=line, converter=converter)
    assert backend.probabilities(circuit, carrier_phase=0.3) == PROBABILITIES


def test_gates_without_an_x_and_with_a_sampled_envelope(objects):
    gates = lf.GateSet.load(RELEASED / "gates_without_x.json")
    envelope = lf.Envelope.from_samples([0, 1, 1 + 0.1j, 0])
    assert gates == lf.GateSet(None, lf.Pulse(20e-9, 25e6, envelope=envelope), 99e6)
    assert objects["envelopes"] == [lf.Envelope.gaussian(), lf.Envelope.flat_top(), envelope]
    pickled = gates.sx.replace(envelope=objects["envelopes"][2])
    error = lf.gate_error(TWO_LEVEL, gates.sx, np.pi / 2)
    assert lf.gate_error(TWO_LEVEL, pickled, np.pi / 2) == error


def test_a_pickled_backend_runs(backends):
    backend, circuit = backends["simulated"], backends["circuit"]
    assert backend.probabilities(circuit, carrier_phase=0.3) == PROBABILITIES
    counts = backend.run(circuit, shots=4000, seed_simulator=1).result().get_counts()
    assert counts["1"] / 4000 == pytest.approx(FIGURES["probabilities"]["1"], abs=0.02)


def test_a_pickled_lab_backend_runs(backends):
    lab = backends["lab"]
    fresh = lf.VirtualLab(TWO_LEVEL, line=FILTERED, seed=1)
    expected = lf.LabBackend(100e6, 1 / DT, fresh.play, lf.GateSet.rwa(100e6, 48 * DT))
    counts = [
        each.run(circuit_of("sx"), shots=700, seed_simulator=1).result().get_counts()
        for each in (lab, expected)
    ]
    assert counts[0] == counts[1]
    assert 280 < counts[0]["1"] < 420


def test_a_pickled_virtual_lab_plays(objects):
    """This one had been used, so its pickle holds the solvers that it had cached."""
    times = (np.arange(48) + 0.5) * DT
    samples = 5e7 * np.sin(np.pi * times / 20e-9) ** 2 * np.cos(2e8 * np.pi * times)
    samples = np.pad(samples, (0, 24))
    lab, fresh = objects["lab"], lf.VirtualLab(TWO_LEVEL, line=FILTERED)
    np.testing.assert_allclose(lab.populations(samples), fresh.populations(samples), atol=4e-6)
    np.testing.assert_allclose(lab.operator(samples), fresh.operator(samples), atol=4e-6)
    assert sum(lab.play(samples, 10).values()) == 10


def test_pickled_models_equal_their_files(objects):
    gates = lf.GateSet.load(RELEASED / "gates.json")
    assert objects["gates"] == gates and hash(objects["gates"]) == hash(gates)
    assert objects["line"] == lf.DriveLine.load(RELEASED / "line.json")
    assert objects["converter"] == lf.Converter(1 / DT, bits=16, full_scale=2e8)
    assert objects["readout"] == lf.Readout(0.01, 0.02)
    assert objects["grid"] == lf.SampleGrid.qblox()
    assert objects["limits"] == lf.UploadLimits()
    qubits = objects["qubit"], lf.Qubit.load(RELEASED / "qubit.json"), lf.presets.delft()
    errors = [lf.gate_error(qubit, gates.sx, np.pi / 2) for qubit in qubits]
    assert errors[:2] == pytest.approx([errors[2]] * 2, rel=1e-5)


def test_pickled_phase_resolved_gates_are_still_good(objects):
    backend = lf.FluxoniumBackend(TWO_LEVEL, objects["resolved"])
    operator = np.asarray(backend.operator(circuit_of("x", measure=False), carrier_phase=0.3))
    assert abs(operator[1, 0]) == pytest.approx(1, abs=1e-7)


def test_a_pickled_schedule_gives_the_released_drive(objects):
    drive = objects["schedule"].drive(np.linspace(0, 60e-9, 13))
    np.testing.assert_allclose(drive, FIGURES["drive"], atol=1e-3)


def test_pickled_results_show_themselves_and_pickle_again(objects):
    assert all(repr(each) for each in objects.values())
    assert pickle.loads(pickle.dumps(objects)).keys() == objects.keys()
    for name in ("sweep", "map", "line_fit"):
        assert objects[name].plot().axes
    assert objects["line_fit"].line.response(100e6) == pytest.approx(
        complex(*FIGURES["learnt_at_100_mhz"]), abs=1e-12
    )
    assert objects["calibration"].method == "shaped"
    assert isinstance(objects["warning"], lf.AccuracyWarning)
    assert isinstance(objects["error"], lf.CalibrationError)


def test_a_pickled_budget_agrees_with_todays(objects):
    today = lf.error_budget(TWO_LEVEL, 48 * DT, "quadrature", line=FILTERED)
    assert objects["budget"].x.coherent == pytest.approx(today.x.coherent, rel=0.01)
    assert objects["budget"].sx.total == pytest.approx(today.sx.total, rel=0.01)


def resumed(name, directory, sweep):
    """A sweep's result from a released checkpoint, which it must use and not write again."""
    chunk = directory / "chunk-000000-v2.npz"
    shutil.copy(RELEASED / name, chunk)
    result = sweep(line=FILTERED, checkpoint=directory)
    assert list(directory.iterdir()) == [chunk]
    assert chunk.read_bytes() == (RELEASED / name).read_bytes()
    return result


def test_a_map_resumes_from_its_checkpoint(objects, tmp_path):
    def sweep(**options):
        return lf.gate_error_map(*MAP_ARGUMENTS, **options)

    result = resumed("checkpoint_map.npz", tmp_path, sweep)
    np.testing.assert_array_equal(result, objects["map"])
    np.testing.assert_allclose(result, sweep(line=FILTERED), atol=4e-6)


def test_a_budget_sweep_resumes_from_its_checkpoint(objects, tmp_path):
    def sweep(**options):
        return lf.budget_sweep(TWO_LEVEL, [20e-9], "quadrature", **options)

    result = resumed("checkpoint_sweep.npz", tmp_path, sweep)
    assert repr(result) == repr(objects["sweep"])


@pytest.mark.parametrize("name", [pytest.param("learnt", marks=pytest.mark.long), "scanned"])
def test_a_saved_calibration(name, tmp_path):
    (tmp_path / "old.json").write_bytes(unpacked(f"calibration_{name}.json"))
    result = lf.Calibration.load(tmp_path / "old.json")
    assert {"error": result.error.n, "shots": result.shots, "steps": result.steps} == FIGURES[name]
    assert result.good and "no result" not in result.step_table()
    if name == "learnt":
        assert result.line.response(100e6) == pytest.approx(
            complex(*FIGURES["learnt_at_100_mhz"]), abs=1e-12
        )


def test_saved_experiments_make_their_circuits(saved):
    start = lf.GateSet.rwa(100e6, 48 * DT)
    assert len(saved["configs"]) == 11
    for config, analysis in zip(saved["configs"], saved["analyses"], strict=True):
        experiment = config.experiment()
        assert experiment.gates == start and experiment.circuits()
        assert type(analysis.analysis()) is type(experiment.analysis)
    assert saved["line_fit"].line.response(100e6) == pytest.approx(
        complex(*FIGURES["learnt_at_100_mhz"]), abs=1e-12
    )


def analysed(saved, index, name):
    """One result of a saved analysis on the saved counts."""
    data = ExperimentData(saved["configs"][index].experiment())
    data.metadata.update(saved["runs"][index]["metadata"])
    data.add_data(saved["runs"][index]["data"])
    data = saved["analyses"][index].analysis().run(data).block_for_results()
    return data.analysis_results(name, dataframe=True).iloc[0].value


def test_saved_counts_give_the_lab_that_made_them(saved):
    frequency = analysed(saved, 0, "frequency")
    assert abs(frequency.n - 100e6) < 4 * frequency.s < 1e5
    assert analysed(saved, 1, "line").gain == pytest.approx(1, abs=0.02)
