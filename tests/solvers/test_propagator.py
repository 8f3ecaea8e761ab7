"""Both routes of a `Propagator`, the perfect wire and the waveform, against SciPy."""

import warnings

import numpy as np
import pytest

import qiskit_lowfreq as lf
from qiskit_lowfreq.metrics.gate_error import propagator_for
from qiskit_lowfreq.metrics.gate_set_error import on_its_own
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.pulses.gate_definition import alone
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.solvers.propagator import Propagator
from tests import reference
from tests.reference import DT

PULSE = lf.Pulse(20.2e-9, 25e6, -1.2e-9, detuning=3e5)
UNCHANGED = lf.Predistortion([1.0], spacing=1e-9)


@pytest.mark.parametrize("predistortion", [None, UNCHANGED], ids=["wire", "waveform"])
def test_two_padded_pulses_in_a_detuned_frame(published, predistortion):
    frame = published.frequency + 4e5
    gates = lf.GateSet(None, PULSE, frame)
    circuit = reference.circuit_of("x", measure=False)
    schedule = lf.FluxoniumBackend(published, gates).schedule(circuit, 0.7)
    padding = schedule.duration / 2 - PULSE.duration
    assert padding > DT / 3
    expected = reference.played(published, schedule)
    if predistortion is None:
        # On a perfect wire the gate ends with its last pulse, and not after the padding.
        expected[1] *= np.exp(2j * np.pi * (published.frequency - frame) * padding)

    rotation = Rotation(PULSE, np.pi / 2, frame, predistortion=predistortion)
    wire = SignalChain(published.frequency)
    propagator = propagator_for(*on_its_own(published, wire), [alone(rotation)], padding)
    assert (propagator.engine is None) == (predistortion is None)
    (columns,) = propagator.gate_columns(alone(rotation), np.array([0.7]), 2, padding)
    np.testing.assert_allclose(columns[:2], expected, atol=2e-6)


def test_one_predistorted_gate_sends_all_through_the_waveform_on_the_most_levels(delft):
    wire = SignalChain(delft.frequency)
    weak = Rotation(lf.Pulse(96 * DT, 1e6), 0.1, delft.frequency, predistortion=UNCHANGED)
    strong = Rotation(lf.Pulse(32 * DT, 75e6), np.pi, delft.frequency)
    cache = {}

    def made_for(*rotations):
        return Propagator.for_gates(
            *on_its_own(delft, wire), list(map(alone, rotations)), 1e-8, 1 / DT, cache=cache
        )

    single, both = made_for(strong), made_for(weak, strong)
    assert single.engine is None and both.engine is not None
    assert both.hamiltonian.levels > made_for(weak).hamiltonian.levels
    on_wire, as_waveform = (
        each.gate_columns(alone(strong), np.array([0.4]))[0] for each in (single, both)
    )
    np.testing.assert_allclose(as_waveform[:2], on_wire[:2], atol=1e-6)


@pytest.mark.parametrize("line", [None, lf.DriveLine.lowpass(750e6)], ids=["wire", "line"])
def test_too_few_given_levels_are_warned_of_once_for_each_cache(delft, line):
    four = lf.Qubit(delft.energies[:4], delft.drive_matrix[:4, :4])
    chain = SignalChain.of(four.frequency, line)
    arguments = (
        *on_its_own(four, chain),
        [alone(Rotation(PULSE, np.pi / 2, four.frequency))],
        1e-7,
        1 / DT,
    )
    cache = {}
    with pytest.warns(lf.AccuracyWarning, match="given levels may be too few"):
        first = Propagator.for_gates(*arguments, cache=cache)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert Propagator.for_gates(*arguments, cache=cache) == first
    assert first.hamiltonian.levels == 4
