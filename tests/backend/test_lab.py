import copy
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator
from qiskit_experiments.library import FineXAmplitude

import qiskit_lowfreq as lf
from tests import reference
from tests.reference import circuit_of

FREQUENCY, RATE = 1e8, 2.4e9


class MockLab:
    """A two-level qubit behind a converter that holds each sample. It knows only the samples."""

    def __init__(self, fails_after=np.inf, gain=87e6):
        self.gain = gain
        self.rng, self.calls, self.fails_after = np.random.default_rng(0), 0, fails_after
        self.lock = threading.Lock()  # Instruments cannot be copied.

    def unitary(self, samples):
        # The true full scale is 13% below the 100 MHz that the backend is told.
        x, z = 2 * np.pi * self.gain * samples / RATE, -np.pi * FREQUENCY / RATE
        size = np.hypot(x, z)
        a, b = np.cos(size) - 1j * z * np.sin(size) / size, -1j * x * np.sin(size) / size
        while len(a) > 1:
            if len(a) % 2:
                a, b = np.append(a, 1), np.append(b, 0)
            a, b = (
                a[1::2] * a[::2] - b[1::2].conj() * b[::2],
                b[1::2] * a[::2] + a[1::2].conj() * b[::2],
            )
        return np.array([[a[0], -b[0].conj()], [b[0], a[0].conj()]])

    def play(self, samples, shots):
        self.calls += 1
        if self.calls > self.fails_after:
            raise ConnectionError("the generator went away")
        assert len(samples) % 16 == 0 and len(samples) >= 32 and np.abs(samples).max() <= 1
        ones = self.rng.binomial(shots, 0.02 + 0.95 * abs(self.unitary(samples)[1, 0]) ** 2)
        return {"0": shots - ones, "1": ones}

    def backend(self, **options):
        return lf.LabBackend(FREQUENCY, lf.SampleGrid.hdawg(), self.play, full_scale=1e8, **options)

    def error(self, backend, name):
        circuit, errors = circuit_of(name, measure=False), []
        for phase in np.arange(12) * np.pi / 12:
            schedule = backend.schedule(circuit, phase)
            lab = self.unitary(lf.export.samples(schedule, full_scale=1e8))
            errors.append(
                reference.error(
                    reference.logical(lab, phase, schedule.final_phase()), Operator(circuit).data
                )
            )
        return np.mean(errors)


@pytest.mark.long
def test_a_calibration_against_a_lab_that_knows_only_the_samples():
    lab = MockLab()
    backend = lab.backend()
    assert lab.error(backend, "x") > 2e-2
    backend.set_gates(lf.calibrate(backend, "quadrature", longest_sequence=64).gates)
    assert lab.error(backend, "x") < 2e-6
    assert lab.error(backend, "sx") < 1e-6


@pytest.mark.long
@pytest.mark.parametrize(
    "build",
    [
        lambda: lf.experiments.StandardRB([0], [1, 10, 30, 80], num_samples=4, seed=1),
        lambda: lf.experiments.InterleavedRB([0], [1, 5, 10, 30], num_samples=4, seed=1),
        lambda: lf.experiments.PurityRB([0], [1, 10, 40], num_samples=4, seed=1),
        lambda: lf.experiments.PhaseErrorScan([0], [0, 4e-10, 8e-10], [-1e6, 0, 1e6]),
        lambda: lf.experiments.Orbit([0], length=10, budget=600, seed=1),
        lambda: FineXAmplitude([0]),
    ],
    ids=["standard", "interleaved", "purity", "map", "orbit", "stock"],
)
def test_experiments_run_in_a_lab(build):
    lab = MockLab()
    data = build().run(lab.backend(), shots=700).block_for_results()
    assert not data.errors() and len(data.analysis_results(dataframe=True))
    assert lab.calls == 7 * len(data.data())


def test_shots_phases_clbits_and_memory():
    calls = []

    def play(samples, shots):
        calls.append((samples, shots))
        return {1: np.int64(shots)}

    backend, circuit = lf.LabBackend(FREQUENCY, 1e9, play), QuantumCircuit(1, 2)
    circuit.h(0)
    circuit.measure(0, 1)
    result = backend.run(transpile(circuit, backend), shots=10, num_phases=3, memory=True).result()
    assert result.get_memory() == ["10"] * 10 and [shots for _, shots in calls] == [4, 3, 3]
    np.testing.assert_allclose(sum(samples for samples, _ in calls), 0, atol=1e-6)
    backend.run(circuit_of("x"), carrier_phase=0.3)
    np.testing.assert_array_equal(
        calls[-1][0], lf.export.samples(backend.schedule(circuit_of("x"), 0.3), 1e9)
    )


def test_a_failure_midway_keeps_the_data_so_far():
    with pytest.raises(lf.LabError, match=r"circuit 2 .*went away") as caught:
        MockLab(fails_after=17).backend().run([circuit_of("x")] * 5, shots=700)
    assert [sum(counts.values()) for counts in caught.value.job.result().get_counts()] == [
        700,
        700,
        300,
    ]

    backend = MockLab(fails_after=7 * 15).backend()
    before = backend.gate_sets
    with pytest.raises(lf.CalibrationError, match="went away") as stopped:
        lf.calibrate(backend)
    assert [len(data.data()) for data in stopped.value.data] == [13, 2]
    assert backend.gate_sets == before == (stopped.value.results[0].gates,)
    assert "no result" in str(stopped.value.results[0])


def test_one_instrument_plays_one_job_at_a_time():
    class Generator:
        def play(self, samples, shots):
            self.loaded = samples
            time.sleep(0.002)
            return {"1" if self.loaded.any() else "0": shots}

    generator = Generator()
    first, second = (lf.LabBackend(FREQUENCY, RATE, generator.play) for _ in "12")
    jobs = [(first, ["x"]), (copy.deepcopy(first), []), (second, []), (second, ["x"])] * 2
    with ThreadPoolExecutor(8) as pool:
        results = pool.map(lambda job: job[0].run(circuit_of(*job[1])).result(), jobs)
    assert [each.get_counts() for each in results] == [{str(len(x)): 1024} for _, x in jobs]


def always_one(samples, shots):
    return {"1": shots}


def test_a_lab_and_its_jobs_pickle():
    twin = pickle.loads(pickle.dumps(lf.LabBackend(FREQUENCY, RATE, always_one)))
    assert twin.run(circuit_of("x")).result().get_counts() == {"1": 1024}
    job = MockLab().backend().run(circuit_of("x"))
    loaded = pickle.loads(pickle.dumps(job))
    assert loaded.result().get_counts() == job.result().get_counts()
    with pytest.raises(lf.LabError, match="unpickled without its function"):
        loaded.backend().run(circuit_of("x"))


@pytest.mark.long
def test_a_calibration_keeps_a_corrected_frequency_and_stays_within_full_scale():
    lab = MockLab(gain=42e6)
    backend = lf.LabBackend(FREQUENCY + 3e5, lf.SampleGrid.hdawg(), lab.play, full_scale=1e8)
    backend.set_gates(backend.gate_sets[0].replace(frame_frequency=FREQUENCY))
    gates = lf.calibrate(backend, "quadrature", shots=1024, longest_sequence=16).gates
    assert gates.frame_frequency == FREQUENCY
    assert gates.x.amplitude == pytest.approx(37.5e6 / 0.42, rel=0.02)
    with pytest.raises(lf.CalibrationError, match="of full scale"):
        lf.calibrate(MockLab(gain=30e6).backend(), "quadrature", shots=1024, longest_sequence=4)


@pytest.mark.parametrize("counts", [None, {"3": 5}, {"0": 0.4}, {"0": -1}, {}])
def test_bad_counts_are_named(counts):
    with pytest.raises(lf.LabError, match="play"):
        lf.LabBackend(FREQUENCY, RATE, lambda samples, shots: counts).run(circuit_of("x"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda play: lf.LabBackend(0.1, RATE, play), "frequency must be in Hz"),
        (lambda play: lf.LabBackend(FREQUENCY, 1.5e8, play), "Nyquist"),
        (lambda play: lf.LabBackend(FREQUENCY, RATE, play, full_scale=1e7), "would clip"),
        (lambda play: lf.LabBackend(FREQUENCY, RATE, 5), "play must be a function"),
        (
            lambda play: lf.LabBackend(FREQUENCY, RATE, play).run(circuit_of(measure=False)),
            "must end in a measurement",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(MockLab().play)
