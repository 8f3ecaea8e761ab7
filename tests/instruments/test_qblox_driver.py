"""Uploads through Qblox's own driver, on its dummy cluster. No test connects to anything."""

import uuid
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_lowfreq as lf
from qiskit_lowfreq.instruments import qblox
from tests.reference import circuit_of

driver = pytest.importorskip("qblox_instruments")
LEFT_BEHIND = {
    "gain_awg_path0": 0.3,
    "gain_awg_path1": -0.7,
    "offset_awg_path0": 0.2,
    "offset_awg_path1": -0.1,
    "nco_freq": 17e6,
    "nco_phase_offs": 40,
    "mixer_corr_gain_ratio": 0.8,
    "mixer_corr_phase_offset_degree": 10,
    "cont_mode_en_awg_path0": True,
    "cont_mode_en_awg_path1": True,
    "upsample_rate_awg_path0": 3,
    "upsample_rate_awg_path1": 3,
    "sync_en": True,
    "real_mode_en": True,
}
FILTERS = ["fir", "ihp", "exp0", "exp1", "exp2", "exp3"]


@pytest.fixture(scope="module")
def program():
    backend = lf.LabBackend(1e8, lf.SampleGrid.qblox(), lambda samples, shots: {"0": shots})
    return qblox.program(backend.schedule(circuit_of("x", "sx")), 2e8)


@pytest.fixture
def cluster():
    kinds = driver.ClusterType
    slots = {1: kinds.CLUSTER_QCM, 2: kinds.CLUSTER_QCM_RF, 3: kinds.CLUSTER_QRM}
    cluster = driver.Cluster(f"cluster_{uuid.uuid4().hex}", dummy_cfg=slots)
    cluster.reset()
    for sequencer in cluster.module1.sequencers:
        # The driver's assembler is a binary that needs glibc 2.38, so keep the sequence instead.
        del sequencer.parameters["sequence"]
        sequencer.loaded = []
        sequencer.sequence = sequencer.loaded.append
    yield cluster
    cluster.close()


def settings(sequencer):
    return {name: parameter() for name, parameter in sequencer.parameters.items()}


@pytest.mark.parametrize("output", [0, 3])
def test_only_our_sequencers_drive_the_output_and_they_drive_no_other(cluster, program, output):
    module = cluster.module1
    for used in (3, 1, 2):
        replace(program, sequences=program.sequences * used).upload(module, output)
        for index, sequencer in enumerate(module.sequencers):
            routes = [sequencer.get(f"connect_out{each}") for each in range(4)]
            assert sequencer.sync_en() == (index < used)
            assert routes.pop(output) == ("I" if index < used else "off")
            if index < used:
                assert routes == ["off"] * 3 and sequencer.loaded[-1] == program.sequences[0]


@pytest.mark.parametrize("real_mode", [False, True])
def test_an_upload_leaves_the_same_settings_whatever_came_before(cluster, program, real_mode):
    module = cluster.module1
    program.upload(module, 1)
    after_reset = settings(module.sequencer0)
    for name, value in {**LEFT_BEHIND, "real_mode_en": real_mode}.items():
        module.sequencer0.set(name, value)
    for name in FILTERS:
        module.set(f"out1_{name}_config", "enabled")
    module.out1_offset(0.25)
    module.out2_offset(0.5)
    with pytest.warns(lf.AccuracyWarning, match="offset of output 1 from 0.25 V to 0"):
        program.upload(module, 1)
    assert settings(module.sequencer0) == after_reset
    assert {module.get(f"out1_{name}_config") for name in FILTERS} == {"bypassed"}
    assert (module.out1_offset(), module.out2_offset()) == pytest.approx((0, 0.5), abs=1e-3)


def two_ports(gate, **options):
    """The programs of both ports, each from its own copy of the schedule."""
    backend = lf.LabBackend([1e8, 1.3e8], lf.SampleGrid.qblox(), lambda samples, shots: {})
    circuit = QuantumCircuit(2)
    getattr(circuit, gate)([0, 1])
    return [qblox.program(backend.schedule(circuit), 2e8, qubit=k, **options) for k in range(2)]


def playing(module):
    """The output, the frequency and the sequence of each sequencer that is in the sync."""
    return [
        (output, sequencer.nco_freq(), sequencer.loaded[-1])
        for sequencer in module.sequencers
        for output in range(4)
        if sequencer.sync_en() and sequencer.get(f"connect_out{output}") != "off"
    ]


def test_only_the_ports_of_one_schedule_play_together(cluster):
    module = cluster.module1
    first, second = two_ports("x")
    second.upload(module, 3)
    first.upload(module, 1)
    both = [(1, 1e8, first.sequences[0]), (3, 1.3e8, second.sequences[0])]
    assert playing(module) == both
    with pytest.raises(ValueError, match=r"at most 6 sequencers in all, got \{1: 1, 0: 6\}"):
        replace(first, sequences=first.sequences * 6).upload(module, 1)
    assert playing(module) == both

    with pytest.warns(lf.AccuracyWarning, match="stops port 1, whose program has 1 shots"):
        two_ports("x", shots=5)[0].upload(module, 1)
    assert len(playing(module)) == 1

    second.upload(module, 1)
    other = two_ports("sx")[0]
    other.upload(module, 0)
    assert playing(module) == [(0, 1e8, other.sequences[0])]

    first.upload(module, 0)
    module.sequencer0.sync_en(False)  # As a reset does.
    second.upload(module, 3)
    assert playing(module) == both[1:]


def test_a_used_simulator_plays_what_a_fresh_one_does(program):
    module = qblox._simulator_class()(f"qcm_{uuid.uuid4().hex}", sim_type="QCM")
    try:
        replace(program, sequences=program.sequences * 2).upload(module)
        for name, value in LEFT_BEHIND.items():
            module.sequencer0.set(name, value)
        program.upload(module)
        module.start_sequencer()
        module.get_sequencer_status(0, timeout=1)
        (output,) = module.get_output().values()
    finally:
        module.close()
    played = output.data[program.start : program.measure] / 2.5
    np.testing.assert_array_equal(played, qblox.emulate(program))


def test_a_wrong_module_or_output_is_refused_before_anything_changes(cluster, program):
    for module, output, message in [
        (cluster.module2, 0, "baseband QCM, got an RF module"),
        (cluster.module3, 0, "baseband QCM, got QRM"),
        (cluster.module1, 4, "output must be"),
    ]:
        module.sequencer0.sync_en(True)
        with pytest.raises(ValueError, match=message):
            program.upload(module, output)
        assert module.sequencer0.sync_en()
    with pytest.raises(TypeError, match="module must be a QCM"):
        program.upload(cluster)
