"""LabOne Q's compiler and simulator. No test connects to anything."""

from unittest.mock import Mock

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_lowfreq as lf
from qiskit_lowfreq.instruments import zurich
from tests.instruments.common import FULL_SCALE, long_circuit, rig
from tests.reference import circuit_of

laboneq = pytest.importorskip("laboneq.simple")
SIGNALS = {"measure": "q0/measure", "acquire": "q0/acquire"}
TONE = laboneq.pulse_library.const("tone", length=256e-9)


def device_setup(beside_shf):
    """An HDAWG with a UHFQA, or else with an SHFQA or, if that is named, an SHFQC."""
    connect = laboneq.create_connection
    setup = laboneq.DeviceSetup("lab")
    setup.add_dataserver(host="localhost", port="8004")
    setup.add_instruments(laboneq.HDAWG("awg", address="dev8001", device_options="HDAWG8/MF/ME"))
    setup.add_connections("awg", connect(to_signal="q0/drive", ports="SIGOUTS/0", type="rf"))
    if not beside_shf:
        setup.add_instruments(laboneq.UHFQA("qa", address="dev2001", device_options="UHFQA/AWG/QA"))
        setup.add_connections("awg", connect(to_instrument="qa", ports="DIOS/0"))
        setup.add_connections(
            "qa",
            connect(to_signal="q0/measure", ports=["SIGOUTS/0", "SIGOUTS/1"]),
            connect(to_signal="q0/acquire"),
        )
        return setup
    analyser = laboneq.SHFQA("qa", address="dev12001", device_options="SHFQA2")
    if beside_shf == "SHFQC":
        analyser = laboneq.SHFQC("qa", address="dev12001", device_options="SHFQC/QC6CH")
    setup.add_instruments(analyser, laboneq.PQSC("hub", address="dev10001", device_options="PQSC"))
    setup.add_connections(
        "qa",
        connect(to_signal="q0/measure", ports="QACHANNELS/0/OUTPUT"),
        connect(to_signal="q0/acquire", ports="QACHANNELS/0/INPUT"),
    )
    for path in SIGNALS.values():
        oscillator = laboneq.Oscillator("readout", frequency=7e9)
        calibration = laboneq.SignalCalibration(local_oscillator=oscillator)
        setup.logical_signal_by_uid(path).calibration = calibration
    return setup


def readout(experiment, handle):
    experiment.play("measure", TONE)
    experiment.acquire("acquire", handle, kernel=TONE)


def connected(setup, lab, gates=None, session=None, **options):
    session = session or zurich.EmulatedSession(setup, lab, "q0/drive", "q0/acquire")
    arguments = session, "q0/drive", lab.qubit.frequency, FULL_SCALE
    return zurich.backend(
        *arguments, readout=readout, signals=SIGNALS, gates=gates, rep_delay=1e-6, **options
    )


@pytest.mark.long
@pytest.mark.parametrize("predistorted", [False, True], ids=["fixed", "predistorted"])
@pytest.mark.parametrize("beside_shf", [False, True], ids=["2.4 GS/s", "2.0 GS/s"])
def test_a_long_circuit_through_their_compiler_and_simulator(beside_shf, predistorted):
    setup = device_setup(beside_shf)
    grid = zurich.sample_grid(setup)
    assert grid.rate == (2e9 if beside_shf else 2.4e9)
    lab, gates = rig(grid.rate, predistorted)
    circuit, chance = long_circuit()
    backend = connected(setup, lab, gates)
    counts = backend.run(circuit, shots=20000, num_phases=2).result().get_counts()
    assert counts["1"] / 20000 == pytest.approx(chance, abs=0.02)

    schedules = [backend.schedule(each, 0.7) for each in (circuit, circuit_of("x"))]
    experiment = zurich.experiment(
        schedules, setup, "q0/drive", FULL_SCALE, readout=readout, signals=SIGNALS, rep_delay=1e-6
    )
    signals = zurich.EmulatedSession(setup, lab, "q0/drive", "q0/acquire").signals(experiment)
    for schedule, played in zip(schedules, signals, strict=True):
        wanted = np.trim_zeros(lf.export.samples(schedule, full_scale=FULL_SCALE))
        np.testing.assert_allclose(np.trim_zeros(played), wanted, atol=2.0**-16)


def test_two_channels_play_on_one_clock_with_their_cancellation():
    setup = device_setup(beside_shf=False)
    connect = laboneq.create_connection
    setup.add_connections("awg", connect(to_signal="q1/drive", ports="SIGOUTS/1", type="rf"))
    setup.add_connections("qa", connect(to_signal="q1/acquire"))
    qubits = [lf.Qubit.two_level(99e6), lf.Qubit.two_level(132e6)]
    chip = lf.Chip(qubits, {(0, 1): 0.4})
    line = lf.DriveLine.lowpass(750e6)
    lab = lf.VirtualLab(chip, line=line, full_scale=FULL_SCALE, seed=1)
    gates = lf.design_gates(chip, line=line, converter=lf.Converter(2.4e9))
    drives = ["q0/drive", "q1/drive"]
    backend = zurich.backend(
        zurich.EmulatedSession(setup, lab, drives, "q0/acquire"),
        drives,
        [99e6, 132e6],
        FULL_SCALE,
        readout=[readout, lambda experiment, handle: experiment.acquire("second", handle, TONE)],
        signals={**SIGNALS, "second": "q1/acquire"},
        gates=gates,
        rep_delay=1e-6,
    )
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.measure_all()
    assert backend.run(circuit, shots=2000, num_phases=2).result().get_counts()["01"] > 1995
    backend.set_gates(gates[0].replace(cancellation=None), 0)
    assert backend.run(circuit, shots=2000, num_phases=2).result().get_counts()["01"] < 1970


@pytest.mark.long
def test_a_calibration_through_the_loop():
    lab, _ = rig(2.4e9, False)
    backend = connected(device_setup(False), lab)
    backend.set_options(num_phases=3)
    gates = lf.calibrate(backend, "P2", shots=2048, seed=1, longest_sequence=8).gates
    path = {"line": lab._lines[0], "converter": lf.Converter()}
    assert lf.gate_error(lab.qubit, backend.gate_sets[0].x, np.pi, **path) > 1e-2
    assert lf.gate_error(lab.qubit, gates.x, np.pi, **path) < 2e-4


def test_post_selection_and_a_circuit_without_pulses():
    lab, gates = rig(2e9, False)
    backend = connected(device_setup(True), lab, gates)
    result = backend.run([circuit_of(), circuit_of("x")], shots=70, post_select=True).result()
    assert result.get_counts() == [{"0": 70}, {"1": 70}]


@pytest.mark.parametrize("beside_shf", [False, True])
def test_their_own_session_takes_our_jobs(beside_shf):
    setup = device_setup(beside_shf)
    session = laboneq.Session(setup, configure_logging=False)
    session.connect(do_emulation=True)
    lab, gates = rig(zurich.sample_grid(setup).rate, False)
    backend = connected(setup, lab, gates, session, acquisition="INTEGRATION")
    job = backend.run(circuit_of("x"), shots=14, meas_level=1, meas_return="single")
    assert job.result().get_memory().shape == (14, 1)


def test_a_wrong_rate_or_line_is_refused(backend):
    schedule = backend.schedule(circuit_of("x"))
    setup = device_setup(True)
    with pytest.raises(ValueError, match=r"must be this setup's 2e\+09 samples/s, got 2\.4e\+09"):
        zurich.experiment(schedule, setup, "q0/drive", FULL_SCALE)
    schedule = backend.schedule(circuit_of("x"), grid=zurich.sample_grid(setup))
    with pytest.raises(ValueError, match='must be an "rf" signal of an HDAWG'):
        zurich.experiment(schedule, setup, "q0/measure", FULL_SCALE)
    with pytest.raises(ValueError, match="drive must be one of 'q0/drive'"):
        zurich.experiment(schedule, setup, "q1/drive", FULL_SCALE)
    setup.logical_signal_by_uid("q0/drive").oscillator = laboneq.Oscillator(frequency=1e8)
    with pytest.raises(ValueError, match="must have no oscillator"):
        zurich.experiment(schedule, setup, "q0/drive", FULL_SCALE)


def spaced_pulses(count, first_wait=1000):
    """Each pulse starts at another carrier phase, so each is a waveform of its own."""
    circuit = circuit_of(measure=False)
    for index in range(count):
        circuit.delay(16 * (first_wait + index), 0)
        circuit.rz(0.01 * first_wait + 0.3, 0)
        circuit.x(0)
    return circuit.measure_all(inplace=False)


@pytest.mark.long
def test_a_job_is_split_to_the_uhfqas_instructions():
    setup = device_setup(False)
    session = Mock(device_setup=setup)
    compiled = []

    def compile_only(experiment):
        """Reports the level 0 for the first experiment that compiles, and 1 for the second."""
        compiled.append(laboneq.compile_experiment(setup, experiment))
        return Mock(execution_errors=[], get_data=lambda handle: [len(compiled) - 1])

    session.run.side_effect = compile_only
    backend = connected(setup, rig(2.4e9, False)[0], session=session)
    circuits = [spaced_pulses(2, 200 + 37 * index) for index in range(60)]
    counts = backend.run(circuits, shots=7, rep_delay=500e-6).result().get_counts()
    assert counts == [{"0": 7}] * 30 + [{"1": 7}] * 30
    assert session.run.call_count == 3  # The whole job, which is refused, and its halves.


@pytest.mark.long
def test_their_session_takes_more_waveforms_than_a_command_table_holds():
    setup = device_setup(True)
    session = laboneq.Session(setup, configure_logging=False)
    session.connect(do_emulation=True)
    lab, gates = rig(2e9, False)
    backend = connected(setup, lab, gates, session, acquisition="INTEGRATION")
    backend.set_options(shots=7, meas_level=1)
    result = backend.run([spaced_pulses(80, 100), spaced_pulses(80, 200)]).result()
    assert [each.shots for each in result.results] == [7, 7]
    with pytest.raises(lf.LabError, match=r"circuit 1 .*command table entries") as caught:
        backend.run([circuit_of("x"), spaced_pulses(1100, 100)], carrier_phase=0)
    assert len(caught.value.job.result().results) == 1


@pytest.mark.parametrize("kind", ["SHFQA", "SHFQC"])
def test_waits_keep_their_length_beside_an_unused_shf_instrument(kind):
    setup = device_setup(kind)
    lab, gates = rig(2e9, False)
    schedule = connected(setup, lab, gates).schedule(spaced_pulses(2, 300))
    experiment = zurich.experiment(schedule, setup, "q0/drive", FULL_SCALE, rep_delay=1e-6)
    simulator = laboneq.OutputSimulator(laboneq.compile_experiment(setup, experiment))
    channel = setup.logical_signal_by_uid("q0/drive").physical_channel
    played = simulator.get_snippet(channel, 0, 1e-5).wave.real
    wanted = lf.export.samples(schedule, full_scale=FULL_SCALE)
    np.testing.assert_allclose(np.trim_zeros(played), np.trim_zeros(wanted), atol=2.0**-16)

    for path in SIGNALS.values():
        setup.logical_signal_by_uid(path).local_oscillator = None
    with pytest.raises(ValueError, match="must have a signal with a local oscillator on qa"):
        zurich.experiment(schedule, setup, "q0/drive", FULL_SCALE)
