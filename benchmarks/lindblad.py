"""Why the solver has two loops for noise: each is much the quicker at its own job.

`lindblad.channels` sums the dissipator into a whole channel, for a gate's table.
`lindblad.step_states` carries a few states through a waveform. Here both do the same gate, at 16
carrier phases and in the same steps.
"""

from functools import partial

import numpy as np

import qiskit_lowfreq as lf
from benchmarks.timing import timed
from qiskit_lowfreq._utils.lanes import LANES, lane_array
from qiskit_lowfreq.model.chip.chip import clusters
from qiskit_lowfreq.pulses.gate_definition import define
from qiskit_lowfreq.pulses.gate_set import gate_rotation
from qiskit_lowfreq.solvers.dyson import lindblad, stepping
from qiskit_lowfreq.solvers.playing import play_gate

TOLERANCE = 1e-8


def step_states(hamiltonian, noise, drives, inputs):
    steps = lindblad._resolution(hamiltonian, noise, drives, TOLERANCE)[1]
    states = lane_array(inputs, hamiltonian.levels**2)
    states[:] = np.eye(inputs, hamiltonian.levels**2)[..., None]
    for polynomial, signals, step in stepping.plans(hamiltonian, drives, TOLERANCE / 2, steps):
        at_phases = (signals * np.exp(1j * drives.phases[0])[:, None, None]).real
        lindblad.step_states(polynomial, at_phases, noise, step, states)


def main():
    print(f"\n{'A noisy X':<24}{'summed channel':>16}{'stepped channel':>17}{'one state':>12}")
    for chip, levels in [(lf.Chip([lf.presets.delft()]), 8), (lf.presets.example_pair(), 16)]:
        (cluster,) = clusters(chip)
        gate = define(gate_rotation(lf.design_gates(chip)[0], "x"), 0)
        hamiltonian = cluster.hamiltonian.truncated(levels)
        drives = play_gate(cluster, gate, np.arange(LANES) * np.pi / LANES).drives
        problem = hamiltonian, cluster.noise(hamiltonian), drives
        solves = [partial(lindblad.channels, *problem, TOLERANCE)]
        solves += [partial(step_states, *problem, inputs) for inputs in (levels**2, 1)]
        summed, stepped, one = (1e3 * timed(each, 2, cached=True)[0] for each in solves)
        label = f"{len(chip.qubits)} qubit(s), {levels} levels"
        print(f"{label:<24}{summed:13.0f} ms{stepped:14.0f} ms{one:9.0f} ms")
