"""The table that a gate set prints."""

import re

import numpy as np
import pytest
from qiskit import QuantumCircuit

import qiskit_lowfreq as lf
from qiskit_lowfreq.scheduling.sampling import sample_drive

SX = lf.Pulse(20e-9, 25e6)


def table(gates):
    """The printed cells of each row, after a check that the notebook shows the same."""
    lines = str(gates).splitlines()[2:]
    rows = [re.split(r"  +", line.strip()) for line in lines if not line.endswith(".")]
    html_rows = re.findall(r"<tr>(.*?)</tr>", gates._repr_html_())[1:]
    assert [re.findall(r"<t[hd]>(.*?)</t", row) for row in html_rows] == rows
    return {name: cells for name, *cells in rows}


def test_uncorrected_pulses_show_only_what_they_use():
    assert str(lf.GateSet.rwa(100e6, 20e-9)).splitlines() == [
        "GateSet at 100.000000 MHz",
        "                      X   SX",
        "  duration (ns)      20   20",
        "  amplitude (MHz)    50   25",
        "  peak drive (MHz)   50   25",
    ]


def test_corrections_are_in_lab_units():
    x = lf.Pulse(20e-9, 50e6, -1.2e-9, 0.35e6, 0.04e-9, envelope=lf.Envelope.gaussian(0.2))
    rows = table(lf.GateSet(x, SX, 100e6))
    assert rows["quadrature (ns)"] == ["-1.2", "-"]
    assert rows["detuning (MHz)"] == ["0.35", "-"]
    assert rows["chirp (ns)"] == ["0.04", "-"]
    assert rows["envelope"] == ["gaussian(0.2)", "-"]


def test_the_peak_of_a_shaped_pulse_includes_its_shape():
    x = lf.Pulse(20e-9, 50e6, taper=1e-9, shape=[(0.2, 0), (0, 0)])
    rows = table(lf.GateSet(x, SX, 100e6))
    assert rows["taper (ns)"] == ["1", "-"]
    assert rows["shape terms"] == ["4", "-"]
    assert rows["peak drive (MHz)"] == ["60", "25"]


def test_a_phase_resolved_pulse_shows_ranges():
    x = lf.PhaseResolvedPulse(20e-9, 0, np.pi, (0, 0, 0.1), (0, 0, 0), (50e6, 1e6, 0), (1e-9, 0, 0))
    gates = lf.GateSet(x, SX, 100e6)
    rows = table(gates)
    assert rows["amplitude (MHz)"] == ["49 to 51", "25"]
    assert rows["quadrature (ns)"] == ["1", "-"]
    assert rows["virtual Z before (rad)"] == ["-0.1 to 0.1", "-"]
    assert "range over the carrier phase" in str(gates)


def test_notes_name_a_missing_x_and_a_predistortion():
    gates = lf.GateSet(None, SX, 100e6, predistortion=lf.Predistortion([1, 0, -0.03], 3.5e-9))
    assert table(gates)["amplitude (MHz)"] == ["25"]
    for shown in (str(gates), gates._repr_html_()):
        assert "X is played as two SX." in shown
        assert "A predistortion follows: 3 taps from 0 to 7 ns." in shown
    assert repr(gates).startswith("GateSet(x=None, sx=Pulse(duration=2e-08")


@pytest.mark.parametrize("kind", ["pair", "crosstalk"])
def test_the_peaks_are_those_of_the_samples_on_every_port(kind):
    qubits = [lf.Qubit.two_level(99e6), lf.Qubit.two_level(132e6)]
    chip = lf.presets.example_pair() if kind == "pair" else lf.Chip(qubits, {(1, 0): 0.2})
    backend = lf.FluxoniumBackend(chip, None if kind == "pair" else lf.design_gates(chip))
    gates = backend.gate_sets[1]
    rows = table(gates)
    names = str(gates).splitlines()[1].lower().split()
    assert names == (["x", "sx", "cx"] if kind == "pair" else ["x", "sx"])
    for column, name in enumerate(names):
        circuit = QuantumCircuit(2)
        getattr(circuit, name)(*([0, 1] if name == "cx" else [1]))
        schedules = [backend.schedule(circuit, phase) for phase in np.linspace(0, np.pi, 12)]
        peaks = [
            max(np.abs(sample_drive(each, 2.4e9, port, None)).max() for each in schedules) / 1e6
            for port in range(2)
        ]
        shown = ["peak on port 0 (MHz)", "peak on port 1 (MHz)", "peak drive (MHz)"]
        printed = [float(rows[row][column]) for row in shown]
        assert printed == pytest.approx([*peaks, max(peaks)], rel=0.02)


def test_the_peak_includes_the_predistortion():
    gates = lf.GateSet(None, SX, 100e6, predistortion=lf.Predistortion([2], 1e-9))
    assert float(table(gates)["peak drive (MHz)"][0]) == pytest.approx(50, rel=1e-3)
