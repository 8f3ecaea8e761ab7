"""What each export and each vendor's tool emits on every port, against `schedule.drive`."""

from functools import cache
from importlib.util import find_spec

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_lowfreq as lf
from qiskit_lowfreq.instruments import qblox, zurich
from tests.export.test_openqasm import Player
from tests.pairs import mixed_circuit
from tests.reference import needs_dynamics

# No filter removes the images of held samples here.
pytestmark = pytest.mark.filterwarnings("ignore:holding each sample")
FULL_SCALE = 600e6
LEAKS = {(0, 1): 0.2, (1, 0): -0.1, (1, 2): 0.3}
CASES = [
    ("pair", "measured in turn"),
    ("pair", "one qubit"),
    pytest.param("pair", "unmeasured", marks=pytest.mark.long),
    pytest.param("chip", "measured in turn", marks=pytest.mark.long),
    ("chip", "one qubit"),
]
every_case = pytest.mark.parametrize(("device", "kind"), CASES)


@cache
def backend_of(device):
    if device == "pair":
        return lf.FluxoniumBackend(lf.presets.example_pair())
    chip = lf.Chip([lf.Qubit.two_level(f) for f in (99e6, 132e6, 115e6)], LEAKS)
    return lf.FluxoniumBackend(chip, lf.design_gates(chip, 24e-9))


def schedule_of(device, kind, grid=None):
    if kind == "one qubit":
        circuit = QuantumCircuit(1)
        circuit.x(0)
        circuit.measure_all()
    else:
        circuit = QuantumCircuit(2, 2).compose(mixed_circuit(cx=device == "pair"))
    if kind == "measured in turn":  # Port 0 plays on while its qubit is measured.
        circuit.measure(0, 0)
        circuit.delay(300, 1, unit="ns")
        circuit.x(1)
        circuit.measure(1, 1)
    return backend_of(device).schedule(circuit, 0.7, grid=grid)


def assert_plays(device, schedule, ports, tolerance):
    """The ports' samples, as fractions of full scale, must bring each qubit its wanted drive."""
    count = round(schedule.duration * schedule.grid.rate)
    sent = np.array([np.pad(port, (0, max(count - len(port), 0))) for port in ports])
    arriving = sent.copy()
    for (port, qubit), leak in LEAKS.items() if device == "chip" else ():
        arriving[qubit] += leak * sent[port]
    times = (np.arange(count) + 0.5) / schedule.grid.rate
    wanted = [schedule.drive(times, k) / FULL_SCALE for k in range(schedule.num_qubits)]
    assert np.abs(sent).max(axis=1).min() > 10 * tolerance
    np.testing.assert_allclose(arriving, wanted, rtol=0, atol=tolerance)


def on_carrier(envelope, frequency, rate):
    return (
        envelope * np.exp(2j * np.pi * frequency * (np.arange(len(envelope)) + 0.5) / rate)
    ).real


@every_case
def test_openpulse(device, kind):
    schedule = schedule_of(device, kind)
    player = Player(lf.export.openpulse(schedule, full_scale=FULL_SCALE))
    frames = [player.names[f"frame_{k}"] for k in range(schedule.num_qubits)]
    rate = schedule.grid.rate
    end = schedule.events[-1].start if schedule.events else round(schedule.duration * rate)
    ports = []
    for frame in frames:
        assert round(frame["time"] * rate) == end
        envelope = np.zeros(end, dtype=complex)
        for start, values in frame["plays"]:
            envelope[round(start * rate) :][: len(values)] = values
        ports.append(on_carrier(envelope, frame["frequency"], rate))
    assert_plays(device, schedule, ports, 1e-9)


@needs_dynamics
@every_case
def test_qiskit_pulse_through_the_converter_of_qiskit_dynamics(device, kind):
    from qiskit.pulse.transforms import block_to_schedule
    from qiskit_dynamics.pulse import InstructionToSignals

    schedule = schedule_of(device, kind)
    block = lf.export.schedule_block(schedule, full_scale=FULL_SCALE)
    carriers = {f"d{k}": schedule.frame_frequency(k) for k in range(schedule.num_qubits)}
    converter = InstructionToSignals(1 / schedule.grid.rate, carriers, list(carriers))
    times = (np.arange(round(schedule.duration * schedule.grid.rate)) + 0.5) / schedule.grid.rate
    ports = [signal(times) for signal in converter.get_signals(block_to_schedule(block))]
    assert_plays(device, schedule, ports, 1e-9)


@every_case
def test_saved_samples(device, kind, tmp_path):
    schedule = schedule_of(device, kind)
    endings = ["", "_1", "_2"][: schedule.num_qubits]
    lf.export.save_samples(tmp_path / "direct.csv", schedule, full_scale=FULL_SCALE)
    lines = (tmp_path / "direct.csv").read_text().splitlines()
    names, *rows = (line for line in lines if not line.startswith("#"))
    assert lines[0] == "# version = 2"
    assert names.split(",") == ["time_s", *(f"drive{ending}" for ending in endings)]
    assert_plays(device, schedule, np.loadtxt(rows, delimiter=",").T[1:], 1e-9)

    scales = [(1 + k) * FULL_SCALE for k in range(schedule.num_qubits)]
    lf.export.save_samples(tmp_path / "iq.npz", schedule, iq=True, full_scale=scales)
    with np.load(tmp_path / "iq.npz") as file:
        ports = [
            on_carrier(file[f"i{k}"] - 1j * file[f"q{k}"], file[f"oscillator_hz{k}"], 2.4e9)
            * (file[f"full_scale_hz{k}"] / FULL_SCALE)
            for k in endings
        ]
    assert_plays(device, schedule, ports, 1e-9)


@pytest.mark.skipif(not find_spec("q1simulator"), reason="needs the extra 'qblox'")
@every_case
def test_one_qcm_in_their_simulator(device, kind):
    schedule = schedule_of(device, kind, lf.SampleGrid.qblox())
    programs = [qblox.program(schedule, FULL_SCALE, qubit=k) for k in range(schedule.num_qubits)]
    ports = qblox.emulate(programs)
    assert_plays(device, schedule, ports, 6 * 2.0**-15)
    if kind == "measured in turn":
        assert len(qblox.emulate(programs[0])) == round(schedule.duration * 1e9)
        assert programs[0].measure - programs[0].start == schedule.events[0].start
    with pytest.raises(ValueError, match="different ports of one schedule"):
        qblox.emulate([programs[0]] * 2)


@every_case
def test_an_hdawg_in_their_compiler_and_simulator(device, kind):
    laboneq = pytest.importorskip("laboneq.simple")
    from tests.instruments.test_zurich import device_setup

    setup = device_setup(beside_shf=False)
    schedule = schedule_of(device, kind, zurich.sample_grid(setup))
    drives = [f"q{k}/drive" for k in range(schedule.num_qubits)]
    for k, drive in list(enumerate(drives))[1:]:
        connection = laboneq.create_connection(to_signal=drive, ports=f"SIGOUTS/{k}", type="rf")
        setup.add_connections("awg", connection)
    experiment = zurich.experiment(schedule, setup, drives, FULL_SCALE, rep_delay=1e-6)
    simulator = laboneq.OutputSimulator(laboneq.compile_experiment(setup, experiment))
    channels = [setup.logical_signal_by_uid(drive).physical_channel for drive in drives]
    ports = [simulator.get_snippet(channel, 0, 1e-5).wave.real for channel in channels]
    first = np.flatnonzero(ports[0])[0]  # The instrument starts after the simulator's clock.
    trimmed = [np.trim_zeros(port[first:], "b") for port in ports]
    assert_plays(device, schedule, trimmed, 2.0**-15)


@pytest.mark.parametrize(
    "export",
    [lf.export.samples, lf.export.envelopes, lambda s, **k: qblox.program(s, FULL_SCALE, **k)],
)
def test_an_export_of_one_port_names_those_that_it_leaves_out(export):
    schedule = schedule_of("pair", "one qubit", lf.SampleGrid.qblox())
    export(schedule, qubit=0)
    with pytest.warns(lf.AccuracyWarning, match=r"only port 0.*ports \[1\]"):
        export(schedule)
