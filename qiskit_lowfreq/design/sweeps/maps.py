"""Simulated maps over quadrature and detuning. Every cell is solved; none is interpolated."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.design.pseudo_identity_geometry import Geometry
from qiskit_lowfreq.design.sweeps.chunks import Directory, run_chunks
from qiskit_lowfreq.design.sweeps.grids import GateErrorMap, PhaseErrorMap, checked_axes
from qiskit_lowfreq.metrics.fidelity import rx, unitary_error
from qiskit_lowfreq.metrics.gate_error import averaging_phases
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.phase_resolved import bandwidth
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.series import fourier
from qiskit_lowfreq.solvers.convergence import PROBE_PHASES, checked_hamiltonian
from qiskit_lowfreq.solvers.playing import play_fixed
from qiskit_lowfreq.solvers.propagator import TOLERANCE, Propagator

_CELLS_IN_A_CHUNK = 64
_MOST_CELLS = 10**6
_MOST_PHASES = 256
_STARTING_PHASES = 64
# Newton's method for the best amplitude, whose gain is relative to the given pulse's.
_NEWTON_STEPS = 40
_DIFFERENCE = 1e-4
_LARGEST_MOVE = 0.1
_GAIN_RANGE = (0.3, 1.7)


def phase_error_map(
    qubit: Qubit,
    pulse: Pulse,
    angle: float,
    quadratures: ArrayLike,
    detunings: ArrayLike,
    executor: Executor | None = None,
    *,
    line: DriveLine | None = None,
    repetitions: int = 20,
    checkpoint: Directory = None,
    progress: bool | None = None,
) -> PhaseErrorMap:
    """The paper's phase-error experiment, simulated: (gate, Z, gate, Z) repeated, and read in X.

    Each cell is averaged over 64 starting carrier phases. There is no decoherence, the reading
    is ideal, and, as in the paper, what leaks in a gate does not return.

    Args:
        qubit: The model.
        pulse: Gives the duration, amplitude and chirp.
        angle: The gate's rotation in radians.
        quadratures: In seconds.
        detunings: In Hz.
        executor: Any `concurrent.futures.Executor` to spread the work over.
        line: The drive line. Each gate then carries its neighbours' tails, as in a long train.
        repetitions: The sequence is read after each number of repetitions up to this one.
        checkpoint: A directory in which to keep finished chunks, and from which to resume.
        progress: Whether to show a progress bar; by default on a terminal or in a notebook.

    Returns:
        A `PhaseErrorMap`, whose arrays have the shape (quadratures, detunings).

    Example:
        >>> pulse = lf.Pulse(40e-9, 25e6)
        >>> lf.phase_error_map(lf.Qubit.two_level(80e6), pulse, np.pi, [0, 5e-10], [0, 1e6])
        PhaseErrorMap(2 quadratures x 2 detunings; lowest ... at 0.5 ns, 0 MHz)
    """
    axes = checked_axes(quadratures, detunings)
    angle = _checked_angle(angle)
    shared = (qubit, pulse, angle, checks.integer("repetitions", repetitions, 1, 1000))
    corrected = _ideal_transfer(angle) < 1 - 1e-12  # Checkpoints of format 1 did not divide by it.
    layers = _sweep(
        "phase-error map",
        _phase_errors,
        shared,
        axes,
        executor,
        checkpoint,
        progress,
        line,
        corrected,
    )
    return PhaseErrorMap(*axes, angle, *layers)


def gate_error_map(
    qubit: Qubit,
    pulse: Pulse,
    angle: float,
    quadratures: ArrayLike,
    detunings: ArrayLike,
    executor: Executor | None = None,
    *,
    line: DriveLine | None = None,
    checkpoint: Directory = None,
    progress: bool | None = None,
) -> GateErrorMap:
    """The lowest gate error in each cell, over amplitudes near that of `pulse`.

    The error is the mean over the carrier phase, as from `gate_error`.

    Args:
        qubit: The model.
        pulse: Gives the duration and the chirp, and the amplitude to start from.
        angle: The gate's rotation in radians.
        quadratures: In seconds.
        detunings: In Hz.
        executor: Any `concurrent.futures.Executor` to spread the work over.
        line: The drive line.
        checkpoint: A directory in which to keep finished chunks, and from which to resume.
        progress: Whether to show a progress bar; by default on a terminal or in a notebook.

    Returns:
        A `GateErrorMap`, whose arrays have the shape (quadratures, detunings).

    Example:
        >>> qubit, pulse = lf.Qubit.two_level(80e6), lf.Pulse(40e-9, 25e6)
        >>> lf.gate_error_map(qubit, pulse, np.pi, [0, 5e-10], [0, 1e6])
        GateErrorMap(2 quadratures x 2 detunings; lowest 3.20e-07 at 0.5 ns, 0 MHz)
    """
    axes = checked_axes(quadratures, detunings)
    angle = _checked_angle(angle)
    shared = (qubit, pulse, angle)
    layers = _sweep(
        "gate-error map", _lowest_errors, shared, axes, executor, checkpoint, progress, line
    )
    return GateErrorMap(*axes, angle, *layers)


def _checked_angle(angle: float) -> float:
    angle = checks.angle("angle", angle)
    checks.between("the size of angle", abs(angle), 0.01, math.pi + 1e-9)
    return angle


def _sweep(
    name: str,
    function: Callable[..., Array],
    shared: tuple,
    axes: tuple[Array, Array],
    executor: Executor | None,
    checkpoint: Directory,
    progress: bool | None,
    line: DriveLine | None,
    corrected: bool = False,
) -> list[Array]:
    """Run `function` on chunks of cells; each of its columns comes back on the grid of `axes`."""
    qubit, pulse = shared[:2]
    checks.instance("qubit", qubit, Qubit)
    checks.instance("pulse", pulse, Pulse)
    checks.integer("the number of cells", len(axes[0]) * len(axes[1]), 1, _MOST_CELLS)
    # The corners drive hardest. Errors and warnings about them belong here, not in a worker.
    corners = itertools.product(*((axis.min(), axis.max()) for axis in axes))
    extremes = [pulse.replace(quadrature=q, detuning=d) for q, d in corners]
    checked_hamiltonian(qubit, play_fixed(extremes, PROBE_PHASES, qubit.frequency), TOLERANCE)
    cells = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    starts = range(0, len(cells), _CELLS_IN_A_CHUNK)
    chain = SignalChain.of(qubit.frequency, line)
    reach = max(map(bandwidth, extremes))
    chain.check_band(reach)
    chain.warn_of_poor_sweeps(reach)
    # A perfect wire is left out of a chunk, so that older checkpoints keep their fingerprints.
    extra = [chain] if chain else []
    chunks = [(*shared, cells[first : first + _CELLS_IN_A_CHUNK], *extra) for first in starts]
    results = np.concatenate(
        run_chunks(name, function, chunks, executor, checkpoint, progress, corrected)
    )
    return list(results.T.reshape(-1, len(axes[0]), len(axes[1])))


@one_blas_thread()
def _phase_errors(
    qubit: Qubit,
    pulse: Pulse,
    angle: float,
    repetitions: int,
    cells: Array,
    chain: SignalChain | None = None,
) -> Array:
    """The metric, the tilt and the transfer of `PhaseErrorMap` for each cell: (cells, 3)."""
    pulses = [pulse.replace(quadrature=q, detuning=d) for q, d in cells.tolist()]
    advances = np.array([each.carrier_advance(qubit.frequency) for each in pulses])
    propagator = Propagator.for_pulses(qubit, pulses, chain)
    gate_at = _lookup(propagator, pulses)
    ground = np.zeros((_STARTING_PHASES, len(pulses), 2), dtype=complex)
    ground[..., 0] = 1

    def play(states: ComplexArray, offsets: Array) -> ComplexArray:
        gates = gate_at(offsets)
        return gates[..., 0] * states[..., :1] + gates[..., 1] * states[..., 1:]

    states = ground
    x_components = [np.zeros(len(pulses))]
    for gate in range(2 * repetitions):
        # A virtual Z of pi moves the carrier on by as much, and negates level 1.
        states = play(states, gate * (advances + np.pi)) * [1, -1]
        if gate % 2:
            coherences = states[..., 0].conj() * states[..., 1]
            x_components.append(2 * coherences.real.mean(axis=0))
        if gate == 1:
            first_z = (np.abs(states) ** 2 @ [1, -1]).mean(axis=0)
    metrics = np.ptp(x_components, axis=0) / 2
    geometry = Geometry("phase", angle)
    tilts = geometry.turn(x_components[1], first_z)[0] / geometry.gain

    states = ground
    for gate in range(_gates_in_a_flip(angle)):
        states = play(states, gate * advances)
    transfers = (np.abs(states[..., 1]) ** 2).mean(axis=0) / _ideal_transfer(angle)
    return np.stack([metrics, tilts, transfers], axis=1)


def _gates_in_a_flip(angle: float) -> int:
    """The number of gates that comes nearest to a rotation by pi."""
    return round(math.pi / abs(angle))


def _ideal_transfer(angle: float) -> float:
    """The population of level 1 after `_gates_in_a_flip` perfect gates."""
    return math.sin(_gates_in_a_flip(angle) * angle / 2) ** 2


def _lookup(propagator: Propagator, pulses: list[Pulse]) -> Callable[[Array], ComplexArray]:
    """Each pulse's qubit block as a Fourier series in the carrier phase.

    The function that is returned takes one phase offset for each pulse, in radians, and gives the
    blocks at that offset from every starting phase: (starting phases, pulses, 2, 2).
    """
    period = propagator.period

    def solve(phases: Array) -> list[ComplexArray]:
        return [propagator.columns_in_a_train(pulses, phases, math.pi)[:, :, :2].swapaxes(0, 1)]

    (samples,) = fourier.converged_samples(solve, period, [TOLERANCE], _MOST_PHASES)
    series = np.fft.fft(samples, axis=0) / len(samples)
    harmonics = np.fft.fftfreq(len(samples), 1 / len(samples)) * 2 * np.pi / period
    waves = np.exp(1j * np.outer(fourier.grid(_STARTING_PHASES, period), harmonics))

    def gate_at(offsets: Array) -> ComplexArray:
        shifted = series * np.exp(1j * np.outer(harmonics, offsets))[..., None, None]
        return np.tensordot(waves, shifted, axes=1)

    return gate_at


@one_blas_thread()
def _lowest_errors(
    qubit: Qubit, pulse: Pulse, angle: float, cells: Array, chain: SignalChain | None = None
) -> Array:
    """Each cell's lowest error and its amplitude in Hz, by Newton's method: (cells, 2)."""
    phases = averaging_phases(qubit.phase_period)
    target = rx(angle)
    gains = np.ones(len(cells))
    lowest = np.full((len(cells), 2), np.inf)
    active = np.arange(len(cells))
    for _ in range(_NEWTON_STEPS):
        pulses = [
            pulse.replace(amplitude=pulse.amplitude * (gain + change), quadrature=q, detuning=d)
            for gain, (q, d) in zip(gains[active].tolist(), cells[active].tolist(), strict=True)
            for change in (-_DIFFERENCE, 0, _DIFFERENCE)
        ]
        columns = Propagator.for_pulses(qubit, pulses, chain).columns(pulses, phases)
        errors = unitary_error(columns, target).mean(axis=1)
        below, here, above = errors.reshape(-1, 3).T
        better = here < lowest[active, 0]
        lowest[active[better]] = np.c_[here, gains[active] * pulse.amplitude][better]

        slope = (above - below) / (2 * _DIFFERENCE)
        curvature = (above - 2 * here + below) / _DIFFERENCE**2
        move = np.clip(-slope / np.maximum(curvature, 1e-9), -_LARGEST_MOVE, _LARGEST_MOVE)
        moved = np.clip(gains[active] + move, *_GAIN_RANGE)
        # A cell is done once its next move promises next to nothing, as it does at the range's end.
        promised = np.abs(slope * (moved - gains[active]))
        gains[active] = moved
        active = active[promised > 1e-4 * here + 1e-14]
        if not len(active):
            return lowest
    checks.warn(
        f"the best amplitude of {len(active)} cell(s) has not settled in {_NEWTON_STEPS} steps, so "
        f"their errors may be too high; the first has (quadrature, detuning) = {cells[active[0]]}"
    )
    return lowest
