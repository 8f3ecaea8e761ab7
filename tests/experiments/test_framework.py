"""Our experiments within qiskit-experiments, and its stock experiments on our backend."""

import io
import json

import numpy as np
import pytest
from qiskit import qpy
from qiskit.circuit.library import XGate
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import Statevector, state_fidelity
from qiskit_experiments import library
from qiskit_experiments.framework import (
    BaseExperiment,
    BatchExperiment,
    ExperimentDecoder,
    ExperimentEncoder,
    ParallelExperiment,
)

import qiskit_lowfreq as lf
from qiskit_lowfreq.experiments.base import counts_of
from qiskit_lowfreq.experiments.results import find
from tests.reference import DT, circuit_of

GATES = lf.GateSet.rwa(1e8, 2e-8)
LIMIT = 1 / 2 - np.exp(-64 * DT / 75e-6) / 6 - np.exp(-64 * DT / 37e-6) / 3
LENGTHS = [1, 100, 300, 700, 1500, 3000]


@pytest.mark.parametrize(
    "build",
    [
        lambda e: e.AmplitudeError(
            [1], "sx", GATES, range(1, 4), "amplitude", np.array([1e7, 2e7, 3e7])
        ),
        lambda e: e.PhaseError([0], gates=GATES, repetitions=(n for n in (1, 2))),
        lambda e: e.RoughAmplitude(range(1), gates=GATES),
        lambda e: e.PhaseErrorScan([0], [0, 1e-9, 2e-9], range(0, 3 * 10**6, 10**6), GATES),
        lambda e: e.StandardRB([0], [1, 2, 3], GATES, seed=1),
        lambda e: e.InterleavedRB([0], [1, 2, 3], "sx", GATES, seed=1),
        lambda e: e.PurityRB([0], [1, 2, 3], GATES, seed=1),
        lambda e: e.Orbit([0], GATES, length=3, seed=1),
        lambda e: e.SimultaneousRB(range(2), range(1, 4), [GATES] * 2, 4, seed=1),
    ],
)
def test_a_config_survives_json_and_the_circuits_qpy(build):
    experiment = build(lf.experiments)
    experiment.set_run_options(shots=77)
    text = json.dumps(experiment.config(), cls=ExperimentEncoder)
    twin = type(experiment).from_config(json.loads(text, cls=ExperimentDecoder))
    assert isinstance(twin, BaseExperiment) and twin.run_options.shots == 77
    assert twin._transpiled_circuits() == experiment._transpiled_circuits()
    assert {"x_pulse", "sx_pulse"} & set(twin._transpiled_circuits()[-1].count_ops())
    circuits = experiment.circuits()[:3]
    file = io.BytesIO()
    qpy.dump(circuits, file)
    assert qpy.load(io.BytesIO(file.getvalue())) == circuits


class CountingSampler(BackendSamplerV2):
    jobs = 0

    def run(self, pubs, **options):
        self.jobs += 1
        return super().run(pubs, **options)


@pytest.mark.parametrize("batched", [False, True])
def test_a_given_sampler_runs_our_experiments(backend, batched):
    experiment = lf.experiments.RoughAmplitude([0])
    if batched:
        experiment = BatchExperiment([experiment])
        experiment.set_experiment_options(separate_jobs=True)
    sampler = CountingSampler(backend=backend, options={"seed_simulator": 1})
    data = experiment.run(sampler=sampler, shots=2000).block_for_results()
    assert sampler.jobs == 1
    (found,) = data.analysis_results(dataframe=True).value
    assert found.n == pytest.approx(backend.gate_sets[0].x.amplitude, rel=0.05)


def test_a_sampler_must_not_lose_the_carrier_phase_that_a_fit_relies_on(backend, delft):
    scan = lf.experiments.LineScan([0], num_samples=10, seed=1, model=delft)
    sampler = CountingSampler(backend=backend)
    with pytest.raises(ValueError, match=r"set_options\(carrier_phase=0.0\)"):
        scan.run(sampler=sampler, analysis=None)
    backend.set_options(carrier_phase=0.0)
    assert len(scan.run(sampler=sampler, analysis=None, shots=5).block_for_results().data()) == 10


def test_counts_are_read_alike_from_a_backend_and_a_sampler(backend):
    backend.set_options(noise=False, shots=9)
    circuits = [circuit_of("x"), circuit_of()]
    for job in (backend.run(circuits), BackendSamplerV2(backend=backend).run(circuits, shots=9)):
        assert counts_of(job) == [{"1": 9}, {"0": 9}]


def test_our_benchmarks_take_the_arguments_of_the_stock_ones():
    def options():
        seed = np.random.default_rng(3)
        return {"num_samples": 2, "seed": seed, "full_sampling": False, "circuit_order": "RRRIII"}

    ours = lf.experiments.InterleavedRB([0], [1, 2, 3], XGate(), GATES, **options())
    theirs = library.InterleavedRB(XGate(), [0], [1, 2, 3], **options())
    theirs.set_transpile_options(basis_gates=["rz", "sx", "x"])
    assert ours.circuits() == theirs.circuits()
    seeded = [
        lf.experiments.PurityRB([0], [1, 2, 3], GATES, seed=seed).circuits()
        for seed in (3, np.random.SeedSequence(3))
    ]
    assert seeded[0] == seeded[1]


def test_a_parallel_experiment_tunes_each_qubit(published):
    qubits = [published, lf.Qubit.two_level(70e6), lf.Qubit.two_level(130e6)]
    backend = lf.FluxoniumBackend(qubits)
    best = [gates.x.amplitude for gates in backend.gate_sets]
    scans = [
        lf.experiments.AmplitudeError(
            [q], parameter="amplitude", values=best[q] * np.array([0.99, 1.005, 1.02])
        )
        for q in (2, 0)
    ]
    data = (
        ParallelExperiment(scans, backend, flatten_results=False)
        .run(seed_simulator=1)
        .block_for_results()
    )
    found = [find(child, "optimum").value.nominal_value for child in data.child_data()]
    assert found == pytest.approx([best[2], best[0]], rel=3e-4)


def stock(experiment, backend, name):
    experiment.set_run_options(shots=4096, seed_simulator=1)
    data = experiment.run(backend).block_for_results()
    assert not data.errors()
    value = find(data, name).value
    return getattr(value, "nominal_value", value)


@pytest.mark.long
def test_stock_rb_sees_the_coherence_limit_and_uncorrected_gates(backend, delft):
    assert stock(
        library.StandardRB([0], LENGTHS, num_samples=6, seed=1), backend, "EPG_sx"
    ) == pytest.approx(LIMIT, rel=0.1)
    backend.set_gates(lf.GateSet.rwa(delft.frequency, 64 * DT))
    assert (
        stock(library.StandardRB([0], [1, 10, 30, 100], num_samples=10, seed=1), backend, "EPC")
        > 10 * LIMIT
    )


@pytest.mark.long
def test_stock_interleaved_rb(backend):
    experiment = library.InterleavedRB(XGate(), [0], LENGTHS, num_samples=6, seed=1)
    assert stock(experiment, backend, "EPC") == pytest.approx(LIMIT, rel=0.15)


def test_stock_coherence_experiments(backend):
    delays = np.linspace(0, 1, 31)[1:]
    assert stock(library.T1([0], 200e-6 * delays), backend, "T1") == pytest.approx(75e-6, rel=0.04)
    assert stock(library.T2Hahn([0], 100e-6 * delays), backend, "T2") == pytest.approx(
        37e-6, rel=0.08
    )
    ramsey = library.T2Ramsey([0], 70e-6 * delays, osc_freq=6e4)
    assert stock(ramsey, backend, "T2star") == pytest.approx(37e-6, rel=0.06)
    assert stock(ramsey, backend, "Frequency") == pytest.approx(6e4, rel=0.01)


def test_stock_fine_amplitude(backend, delft):
    # A resonant pulse turns in proportion to its amplitude; the detuned default does not.
    gates = lf.design_gates(delft, method="chirp")
    backend.set_gates(gates.replace(x=gates.x.replace(amplitude=1.01 * gates.x.amplitude)))
    assert stock(library.FineXAmplitude([0]), backend, "d_theta") == pytest.approx(
        0.01 * np.pi, rel=0.1
    )


def test_stock_state_tomography(backend):
    circuit = circuit_of("h", "t", "sx", measure=False)
    assert (
        state_fidelity(
            stock(library.StateTomography(circuit), backend, "state"), Statevector(circuit)
        )
        > 0.99
    )


def test_stock_experiments_take_iq_data(backend):
    experiment = library.T1([0], np.linspace(1e-6, 300e-6, 25))
    experiment.set_run_options(meas_level=1, meas_return="avg")
    assert stock(experiment, backend, "T1") == pytest.approx(75e-6, rel=0.06)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e, b: e.PhaseError(0), "physical_qubits must be a list of one"),
        (lambda e, b: e.PhaseError([0], "y"), "gate must be one of"),
        (lambda e, b: e.PhaseError([0], repetitions=[0, 1]), "repetitions must be between 1"),
        (lambda e, b: e.PhaseError([0], parameter="chirp"), "must come together"),
        (
            lambda e, b: e.PhaseError([0], parameter="chirp", values=[1, 2, 3]).run(b),
            "chirp must be in seconds",
        ),
        (lambda e, b: e.PhaseError([0]).circuits(), "a GateSet must be given"),
        (lambda e, b: e.PhaseError([3]).run(b), "qubit must be between 0 and 0"),
        (lambda e, b: e.PhaseError([0]).run(b, meas_level=1), "meas_level must be one of 2"),
        (lambda e, b: e.PurityRB([0], [5]), "different lengths must be at least 3"),
        (lambda e, b: e.Orbit([0], budget=10), "budget must be at least 600"),
    ],
)
def test_bad_input(backend, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(lf.experiments, backend)
