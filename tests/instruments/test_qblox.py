import warnings
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_lowfreq as lf
from qiskit_lowfreq.instruments import qblox
from tests.instruments.common import FULL_SCALE, long_circuit, rig
from tests.pairs import measured, mixed_circuit
from tests.reference import circuit_of

# Importing the simulator's package would need Qt, which its simulator does not.
pytestmark = pytest.mark.skipif(not find_spec("q1simulator"), reason="needs the extra 'qblox'")
GRID = lf.SampleGrid.qblox()
LEVEL = 2.0**-15


def schedule_of(lab, gates, circuit):
    backend = lf.FluxoniumBackend(lab.qubit, gates, line=lab._lines[0], grid=GRID)
    return backend.schedule(circuit, 0.7)


def miss(schedule, played):
    """In levels of the converter."""
    wanted = lf.export.samples(schedule, full_scale=FULL_SCALE)
    return np.abs(played - wanted[: schedule.events[0].start]).max() / LEVEL


@pytest.mark.long
@pytest.mark.parametrize("predistorted", [False, True], ids=["fixed", "predistorted"])
def test_a_long_circuit_through_their_simulator(predistorted):
    lab, gates = rig(1e9, predistorted)
    circuit, chance = long_circuit()
    schedule = schedule_of(lab, gates, circuit)
    program = qblox.program(schedule, FULL_SCALE)
    assert (len(program.sequences) > 1) == predistorted
    assert all(len(sequence["waveforms"]) <= 4 for sequence in program.sequences)
    played = qblox.emulate(program)
    # Each sequencer rounds at three stages: envelope, gain and modulation.
    assert miss(schedule, played) < 2.5 * len(program.sequences)
    assert lab.play(played, 10**5)["1"] / 10**5 == pytest.approx(chance, abs=0.02)
    assert chance > 0.75


def test_phase_resolved_gates_and_long_waits_and_the_oscillators_timing():
    lab, _ = rig(1e9, False)
    gates = lf.design_gates(lab.qubit, 20e-9, "phase_resolved")
    circuit = circuit_of("x", "sx", measure=False)
    circuit.delay(140e-6, unit="s")
    circuit.sx(0)
    circuit.measure_all()
    schedule = schedule_of(lab, gates, circuit)
    program = qblox.program(schedule, FULL_SCALE, shots=3, rep_delay=1e-4)
    assert miss(schedule, qblox.emulate(program)) < 2.5
    assert miss(schedule, qblox.emulate(qblox.program(schedule, FULL_SCALE, carrier_at=0.5))) > 1e3
    with pytest.raises(ValueError, match=r"16384 waveform samples.*phase-resolved"):
        qblox.program(schedule_of(lab, gates, long_circuit()[0]), FULL_SCALE)


def test_every_shot_is_the_same():
    lab, gates = rig(1e9, False)
    schedule = schedule_of(lab, gates, circuit_of("x", "sx", "sx"))
    program = qblox.program(schedule, FULL_SCALE, shots=3, rep_delay=1.001e-6)
    # The simulator gives only as much output as follows the last sync, so sync just once.
    (sequence,) = program.sequences
    text = sequence["program"].replace("shot: wait_sync 4", "wait_sync 4\nshot: wait 4")
    period = 4 + program.measure + 1001
    whole = replace(program, sequences=[{**sequence, "program": text}], start=0, measure=3 * period)
    shots = qblox.emulate(whole).reshape(3, period)
    for shot in shots[:, 4 + program.start : 4 + program.measure]:
        assert miss(schedule, shot) < 2.5


def test_what_a_sequencer_cannot_do_is_refused():
    lab, gates = rig(1e9, False)
    with pytest.raises(ValueError, match="at most 16384 instructions"):
        qblox.program(schedule_of(lab, gates, circuit_of(*["x"] * 8200)), FULL_SCALE)
    with pytest.raises(ValueError, match=r"sqrt\(2\) times the peak"):
        qblox.program(schedule_of(lab, gates, circuit_of("x")), 4e7)
    with pytest.raises(ValueError, match="sample rate"):
        qblox.program(lf.FluxoniumBackend(lab.qubit).schedule(circuit_of("x")), FULL_SCALE)


def test_the_loop_counts_as_two_instructions():
    lab, gates = rig(1e9, False)
    # Each pulse takes two instructions, the opening four, the loop two and the stop one.
    fits = qblox.program(schedule_of(lab, gates, circuit_of(*["x"] * 8188)), FULL_SCALE)
    assert "up to 16383 instructions" in repr(fits)
    with pytest.raises(ValueError, match="at most 16384 instructions on a sequencer, got 16385"):
        qblox.program(schedule_of(lab, gates, circuit_of(*["x"] * 8189)), FULL_SCALE)


def test_overlapping_pulses_leave_sequencers_for_the_other_port_where_they_can():
    echo = lf.Predistortion([1, 0.05], 100e-9)
    gates = [lf.GateSet.rwa(f, 24e-9).replace(predistortion=echo) for f in (99e6, 132e6)]
    lab = lf.LabBackend([99e6, 132e6], GRID, lambda samples, shots: {}, gates)
    for count, sequencers in [(10, 1), (400, 6)]:  # The longer signal does not fit one memory.
        circuit = QuantumCircuit(2)
        for _ in range(count):
            circuit.x([0, 1])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lf.AccuracyWarning)  # No filter removes the images.
            program = qblox.program(lab.schedule(circuit), FULL_SCALE, qubit=1)
        assert len(program.sequences) == sequencers


@pytest.mark.parametrize("kind", ["pair", "crosstalk"])
def test_each_port_also_plays_its_share_of_the_other_qubits_gates(kind):
    qubits = [lf.Qubit.two_level(99e6), lf.Qubit.two_level(132e6)]
    chip = lf.presets.example_pair() if kind == "pair" else lf.Chip(qubits, {(0, 1): 0.2})
    backend = lf.FluxoniumBackend(chip, lf.design_gates(chip, 24e-9), grid=GRID)
    schedule = backend.schedule(measured(mixed_circuit(cx=kind == "pair")), 0.7)
    times = (np.arange(schedule.events[0].start) + 0.5) / GRID.rate
    wanted = schedule.drive(times, 1)
    if kind == "crosstalk":
        wanted -= 0.2 * schedule.drive(times, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lf.AccuracyWarning)  # No filter removes the images.
        program = qblox.program(schedule, FULL_SCALE, qubit=1)
    assert np.abs(qblox.emulate(program) - wanted / FULL_SCALE).max() < 6 * LEVEL
