"""LabOne Q's compiler and simulator. No test connects to anything."""

import numpy as np
import pytest

import qiskit_lowfreq as lf
from qiskit_lowfreq.instruments import zurich
from tests.instruments.common import FULL_SCALE, long_circuit, rig
from tests.reference import circuit_of

laboneq = pytest.importorskip("laboneq.simple")
pytestmark = pytest.mark.once
SIGNALS = {"measure": "q0/measure", "acquire": "q0/acquire"}
TONE = laboneq.pulse_library.const("tone", length=256e-9)


def device_setup(beside_shf):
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
    setup.add_instruments(
        laboneq.SHFQA("qa", address="dev12001", device_options="SHFQA2"),
        laboneq.PQSC("hub", address="dev10001", device_options="PQSC"),
    )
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


def test_a_calibration_through_the_loop():
    lab, _ = rig(2.4e9, False)
    backend = connected(device_setup(False), lab)
    backend.set_options(num_phases=3)
    gates = lf.calibrate(backend, "P2", shots=2048, seed=1, longest_sequence=8).gates
    path = {"line": lab._path.line, "converter": lf.Converter()}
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
