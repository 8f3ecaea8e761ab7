"""The full propagator of a 26.7 ns X at 96 carrier phases, with entries within 5e-7.

Most peers cannot use a second thread, so `make bench` runs this case on one core.
"""

import math
from functools import partial

import numba
import numpy as np

import qiskit_lowfreq as lf
from benchmarks.peers import BASELINES, PEERS, pair_with_dynamiqs
from benchmarks.timing import timed
from qiskit_lowfreq._utils.lanes import LANES, lane_array, load, store
from qiskit_lowfreq.pulses.gate_set import gate_rotation
from qiskit_lowfreq.solvers.convergence import truncate
from qiskit_lowfreq.solvers.dyson import kernel, stepping
from qiskit_lowfreq.solvers.dyson.native import NativeSolver
from qiskit_lowfreq.solvers.interface import Drives, PortSignals
from qiskit_lowfreq.solvers.playing import PulseSignal, play

PHASES, ACCURACY = np.arange(96) * np.pi / 96, 5e-7


@numba.njit
def _multiply_add(values, rounds):
    a, b, c, d = load(values, 0), load(values, 1), load(values, 2), load(values, 3)
    e, f = load(values, 4), load(values, 5)
    for _ in range(rounds):
        a, b, c, d, e, f = (
            a * 0.9 + 1.0,
            b * 0.9 + 1.0,
            c * 0.9 + 1.0,
            d * 0.9 + 1.0,
            e * 0.9 + 1.0,
            f * 0.9 + 1.0,
        )
    store(values, 0, a + b + c + d + e + f)


def peak_rate():
    """Multiply-adds a second on one core, in registers."""
    values, rounds = lane_array(6), 10**6
    _multiply_add(values, 1)  # Compiles.
    return 6 * LANES * rounds / best_time(lambda: _multiply_add(values, rounds))


def kernel_rate(qubit, pulse):
    """The same for the stepping kernel, on one block of lanes and so on one core."""
    drives = play(pulse, PHASES[:LANES], qubit.frequency).drives
    hamiltonian = truncate(qubit, drives, ACCURACY).hamiltonian
    steps = stepping.economic_steps(hamiltonian, drives)
    ((polynomial, signals, _),) = stepping.plans(hamiltonian, drives, ACCURACY, steps)
    signals = np.tile(signals, (1, 20, 1))
    start = np.tile(np.eye(hamiltonian.levels), (LANES, 1, 1))
    seconds = best_time(
        lambda: kernel.evolve(polynomial, signals, drives.phases, start, signals.shape[1])
    )
    return LANES * signals.shape[1] * kernel.multiply_adds(polynomial, hamiltonian.levels) / seconds


def best_time(function):
    """The shortest call in about two seconds, so that every solver meets the same noise."""
    first, _ = timed(function)
    return min(first, timed(function, math.ceil(2 / first))[0])


def compare(qubit):
    pulse = lf.design_pulse(qubit, 64 / 2.4e9, np.pi, "quadrature")
    exact = lf.propagators(qubit, pulse, PHASES, tolerance=1e-11)
    solve = partial(lf.propagators, qubit, pulse, PHASES, tolerance=ACCURACY)
    result, ours = solve(), best_time(solve) / len(PHASES)
    print(
        f"\nPropagators on {qubit.levels} levels\n{'':<26}{'a solve':>12}{'error':>10}{'ratio':>9}"
    )
    print(f"{'qiskit-lowfreq':<26}{ours * 1e3:9.3f} ms{np.abs(result - exact).max():10.1e}")

    scale, ladder = 2e-9 * np.pi, np.arange(qubit.levels)
    signal = (
        pulse.duration * 1e9,
        scale * pulse.amplitude,
        pulse.quadrature * 1e9,
        scale * qubit.frequency,
    )
    last = PHASES + pulse.carrier_advance(qubit.frequency)
    lab = (
        np.exp(-1j * np.outer(last, ladder))[..., None]
        * exact
        * np.exp(1j * np.outer(PHASES, ladder))[:, None]
    )
    for name, (build, count) in (PEERS | BASELINES).items():
        solve, settings = build(scale * qubit.energies, np.array(qubit.drive_matrix), *signal)
        for setting in settings:
            error = np.abs(solve(PHASES[:count], setting) - lab[:count]).max()
            if error < ACCURACY:
                break
        theirs = best_time(partial(solve, PHASES[:count], setting)) / count
        print(f"{name:<26}{theirs * 1e3:9.3f} ms{error:10.1e}{theirs / ours:8.0f}x")
    rate, peak = kernel_rate(qubit, pulse), peak_rate()
    print(f"Kernel: {2e-9 * rate:.0f} of a core's {2e-9 * peak:.0f} GFLOP/s, {rate / peak:.0%}")


def compare_pair(levels=16, count=32):
    """The example pair's CX on both ports, in the lab frame, beside dynamiqs."""
    chip = lf.presets.example_pair()
    pair = chip.pairs[0, 1]
    hamiltonian = pair._cluster.hamiltonian.truncated(levels)
    cx = gate_rotation(lf.design_gates(chip)[1], "cx")
    pulses = cx.partner_drive.pulse, cx.pulse
    signals = PortSignals(tuple(PulseSignal(each, cx.frame_frequency) for each in pulses))
    phases = np.arange(count) * np.pi / count
    drives = Drives([signals], phases[None])
    (exact,) = NativeSolver().unitaries(hamiltonian, drives, 1e-11, levels)
    solve = partial(NativeSolver().unitaries, hamiltonian, drives, ACCURACY, levels)
    error, ours = np.abs(solve() - exact).max(), best_time(solve) / count
    print(f"\nA pair's CX on {levels} levels and two ports, at {count} phases")
    print(f"{'qiskit-lowfreq':<26}{ours * 1e3:9.3f} ms{error:10.1e}")

    scale = 2e-9 * np.pi
    solve, settings = pair_with_dynamiqs(
        scale * hamiltonian.energies,
        hamiltonian.couplings,
        np.array([scale * each.amplitude * np.dot(each.shape, [1, -1j]) for each in pulses]),
        scale * cx.pulse.amplitude,
        cx.pulse.duration * 1e9,
        scale * cx.frame_frequency,
    )
    for setting in settings:
        error = np.abs(solve(phases, setting) - exact).max()
        if error < ACCURACY:
            break
    theirs = best_time(partial(solve, phases, setting)) / count
    print(
        f"{'dynamiqs (jit, batched)':<26}{theirs * 1e3:9.3f} ms{error:10.1e}{theirs / ours:8.0f}x"
    )


def main():
    compare(lf.presets.delft_as_published())
    delft = lf.presets.delft()
    compare(lf.Qubit(delft.energies[:8], delft.drive_matrix[:8, :8]))
    pulse = lf.design_pulse(delft, 64 / 2.4e9, np.pi, "quadrature")
    seconds = best_time(partial(lf.propagators, delft, pulse, PHASES, tolerance=ACCURACY))
    print(f"\nUntruncated, choice of levels included: {seconds / len(PHASES) * 1e3:.3f} ms")
    compare_pair()
