"""Whole tasks against their time limits."""

import os
import subprocess
import sys
import tempfile
import timeit
import warnings
from functools import partial

import numpy as np
import scqubits
from qiskit import QuantumCircuit

import qiskit_lowfreq as lf
from benchmarks.timing import timed
from qiskit_lowfreq.solvers.propagator import Propagator

DT = 1 / 2.4e9
FIRST_COUNTS = """
import os
import qiskit_lowfreq as lf
from qiskit import QuantumCircuit, transpile
backend = lf.FluxoniumBackend(lf.presets.delft())
circuit = QuantumCircuit(1)
circuit.h(0)
circuit.measure_all()
backend.run(transpile(circuit, backend)).result().get_counts()
os._exit(0)  # The counts are there; unloading Qiskit is not part of the wait.
"""


QISKIT_ALONE = """
import os
from qiskit import QuantumCircuit, transpile
transpile(QuantumCircuit(1), basis_gates=["rz", "sx", "x"])
os._exit(0)
"""


def maps():
    qubit = lf.presets.delft_as_published()
    axes = np.linspace(-6, 4, 41) / (8 * np.pi * qubit.frequency), np.linspace(-20e6, 20e6, 41)
    for samples in (32, 48, 64, 80, 96):
        gates = lf.design_gates(qubit, samples * DT, "amplitude")
        for pulse, angle in [(gates.x, np.pi), (gates.sx, np.pi / 2)]:
            lf.phase_error_map(qubit, pulse, angle, *axes, progress=False)


def calibration():
    qubit = lf.presets.delft()
    lf.calibrate(
        lf.FluxoniumBackend(qubit, lf.GateSet.rwa(qubit.frequency, 64 * DT)), seed=1, progress=False
    )


def sampling():
    """The time that `LabBackend` takes for a sample of a 200,000-pulse job, in cosines."""
    rng = np.random.default_rng(0)
    circuit = QuantumCircuit(1)
    for angle in rng.uniform(0, 6, 2000):
        circuit.rz(angle, 0)
        circuit.sx(0)
    circuit.measure_all()
    sampled = []

    def play_batch(batch):
        sampled.append(sum(sequence.length for sequence in batch.sequences))
        return [{"0": sequence.shots} for sequence in batch.sequences]

    angles = rng.uniform(0, 6, 10**6)
    cosine = timed(lambda: np.cos(angles), 5)[0] / len(angles)
    for method, samples in [("full", 64), ("phase_resolved", 32)]:
        gates = lf.design_gates(lf.presets.delft(), samples * DT, method)
        lab = lf.LabBackend(gates.frame_frequency, 1 / DT, gates=gates, play_batch=play_batch)
        lab.run(circuit)
        sampled.clear()
        seconds = timed(lambda lab=lab: lab.run([circuit] * 100))[0]
        cost = seconds / sum(sampled) / cosine
        print(f"sampling 200,000 {method} pulses at 7 phases: {seconds:.2f} s, {cost:.1f} cosines")


def gradients():
    """The exact Jacobian of a shaped pulse at 12 phases, beside forward differences."""
    qubit = lf.presets.delft()
    phases = np.arange(12) * np.pi / 12
    for pairs in (2, 8, 20):
        shape = np.full((pairs, 2), 0.01)
        pulse = lf.Pulse(32 * DT, 75e6, taper=1e-9, shape=shape)
        propagator = Propagator.for_pulses(qubit, [pulse])
        moves = 1e-6 * np.eye(shape.size).reshape(-1, pairs, 2)
        moved = [pulse, *(pulse.replace(shape=shape + move) for move in moves)]
        calls = [
            partial(propagator.gradient, pulse, ["shape"], phases),
            partial(propagator.columns, moved, phases),
        ]
        exact, differences = (min(timeit.repeat(call, number=1)) * 1e3 for call in calls)
        print(
            f"Jacobian in {shape.size} terms: {exact:.1f} ms, by differences {differences:.1f} ms"
        )


def spectra():
    """Fits of 200 points from scqubits, with 2 MHz of noise and ten strays. The first is cold."""
    rng = np.random.default_rng(0)
    for device, energies in [("delft", (4.92, 0.88, 0.5)), ("heavy", (3.395, 0.479, 0.132))]:
        fluxes = np.linspace(0, 0.55, 200)
        levels = np.array([scqubits.Fluxonium(*energies, x, 110).eigenvals(4) for x in fluxes])
        for name, upper in [("f01", 1), ("f01 to f03", rng.integers(1, 4, 200))]:
            frequencies = (levels[np.arange(200), upper] - levels[:, 0]) * 1e9
            frequencies += rng.normal(0, 2e6, 200)
            frequencies[::20] = rng.uniform(0.2e9, 8e9, 10)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", lf.AccuracyWarning)
                seconds, _ = timed(partial(lf.fit_spectrum, fluxes, frequencies))
            verdict = "" if seconds < 10 else "  MISSED"
            print(f"spectrum of {device}, unlabelled {name}: {seconds:.2f} s of 10 s{verdict}")


def main():
    delft, heavy = lf.presets.delft(), lf.presets.heavy()
    lf.FluxoniumBackend(delft)
    sampling()
    gradients()
    spectra()
    print(f"\n{'Task':<52}{'time':>9}{'limit':>9}")
    with tempfile.TemporaryDirectory() as cache:

        def python(code):
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            subprocess.run([sys.executable, "-c", code], check=True, env=environment)

        for name, limit, task in [
            ("import to first counts, compiling", 30, lambda: python(FIRST_COUNTS)),
            ("import to first counts", 5, lambda: python(FIRST_COUNTS)),
            ("  of which Qiskit's own import and first transpile", 5, lambda: python(QISKIT_ALONE)),
            ("phase-error maps, 41 x 41, 2 gates, 5 lengths", 30, maps),
            ("P3 calibration of delft", 30, calibration),
            ("first-order Magnus pulse", 1, lambda: lf.magnus_pulse(80e6, 40e-9, np.pi)),
            ("default gates on delft", 5, lambda: lf.design_gates(delft)),
            ("default gates on heavy", 5, lambda: lf.design_gates(heavy)),
            ("full gates on delft, 13.3 ns", 5, lambda: lf.design_gates(delft, 32 * DT)),
            (
                "shaped gates on delft, 13.3 ns",
                1,
                lambda: lf.design_gates(delft, 32 * DT, "shaped"),
            ),
            (
                "phase-resolved gates on delft, 13.3 ns",
                20,
                lambda: lf.design_gates(delft, 32 * DT, "phase_resolved"),
            ),
            (
                "phase-resolved gates on delft, 10 ns",
                20,
                lambda: lf.design_gates(delft, 24 * DT, "phase_resolved"),
            ),
            (
                "phase-resolved gates on heavy, one period",
                20,
                lambda: lf.design_gates(heavy, 1 / heavy.frequency, "phase_resolved"),
            ),
        ]:
            seconds, _ = timed(task)
            print(f"{name:<52}{seconds:7.2f} s{limit:7} s{'' if seconds < limit else '  MISSED'}")
