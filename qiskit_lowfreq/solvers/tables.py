"""A pulse's evolution as a Fourier series in the carrier phase, so that circuits solve nothing.

In the drive frame, each entry of a propagator or a channel is periodic and smooth in the carrier
phase c at which the pulse starts:

    U(c) = a_0 + sum_n (a_n cos(2 pi n c / period) + b_n sin(2 pi n c / period)).

A pulse is solved on a grid of phases, which `fourier` refines until the series has converged.
Every use of the pulse is then a look-up. For a family of pulses, each coefficient is in turn a
`chebyshev` series in the angle. Tables are cached by the value of their `Source`.
"""

from __future__ import annotations

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils.cache import BoundedCache
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import JointNoise
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.pulse_family import PulseFamily
from qiskit_lowfreq.pulses.series import chebyshev, fourier
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.dyson.idling import joint_decay
from qiskit_lowfreq.solvers.dyson.lindblad import nearest_unitary
from qiskit_lowfreq.solvers.evolution import get_solver
from qiskit_lowfreq.solvers.frames import drive_frame_channels, drive_frame_unitaries, shift_phases
from qiskit_lowfreq.solvers.playing import Played, play

_MOST_PHASES = 512
_MOST_NUMBERS = 3e7
# Entries that act on leaked amplitudes meet numbers near 1e-4, so they may be this much coarser.
LEAKED_SLACK = 100.0
_DROPPED = 1e-2  # Coefficients below this share of the tolerance are left out.
_NEGLIGIBLE = 1e-16  # Of a wait's decay.
_OFFSET_STEP = 1e-3  # Turns in a gate's length, for the derivative by a frequency offset.
_NODE_SHARE = 0.25  # Of the tolerance, for each angle's solve. Interpolation magnifies its error.


class Source(NamedTuple):
    """Everything that a table depends on, and so its key in the cache.

    Attributes:
        hamiltonian: The Hamiltonian, on the levels that are solved.
        noise: The noise, on the same levels.
        pulse: The pulse of the gate's own qubit, whose carrier all qubits' frames follow.
        frame_frequency: The frequency of the gate's frame, in Hz.
        period: The period of the table in the carrier phase, in radians.
        solver: "native" or "dynamics".
        tolerance: The error allowed in each entry.
        on_ports: With several ports, the pulse on each.
        decay_levels: How many levels the decay is solved on, or 0 for all. It is small, so fewer
            may do.
        offsets: By how many Hz each qubit is detuned, beyond the Hamiltonian; see `detuned`.
    """

    hamiltonian: Hamiltonian
    noise: JointNoise
    pulse: AnyPulse | PulseFamily
    frame_frequency: float
    period: float
    solver: str
    tolerance: float
    on_ports: tuple[Pulse, ...] = ()
    decay_levels: int = 0
    offsets: tuple[float, ...] = ()

    def at(self, angle: float) -> Source:
        """The source of a family's pulse at one angle."""
        return self._replace(
            pulse=self.pulse._at_angle(angle), tolerance=_NODE_SHARE * self.tolerance
        )

    def detuned(self, *offsets: float) -> Source:
        """The source for a sample of quasi-static noise, with each qubit's offset in Hz.

        One qubit is solved again. Several have too many combinations of offsets for that, so theirs
        are taken to first order in the Magnus expansion: an offset turns little during one gate.
        """
        if len(offsets) == 1:
            return self._replace(hamiltonian=self.hamiltonian.detuned(*offsets))
        return self._replace(offsets=offsets)

    def played(self, phases: Array) -> Played:
        """The pulse at these carrier phases. A family's angle must be chosen first, with `at`."""
        return play(self.pulse._at_angle(np.pi), phases, self.frame_frequency, self.on_ports)


class Table(NamedTuple):
    """Sparse series of a pulse's propagator and of the decay before it; see `Channels`.

    Attributes:
        entries: Rows (row, column, number of terms). The propagator's come first, with the real
            and imaginary parts of column k as columns 2 k and 2 k + 1. Those of the packed decay,
            less the identity, follow. Each part is sorted by the number of terms, which keeps the
            processor's branch prediction right.
        values: The entries' coefficients, one entry after another. There is a row of them for each
            term in the angle, and so just one unless the pulse is a family.
        counts: How many entries the propagator has, and how many the decay.
    """

    entries: NDArray[np.uint32]
    values: Array
    counts: IndexArray


@BoundedCache
def pulse_table(source: Source) -> Table:
    """The sparse series of a pulse's propagator and decay, which circuits apply."""
    hamiltonian = source.hamiltonian
    is_family = source.pulse._takes_angle
    if source.noise and not (is_family or source.decay_levels or source.offsets):
        # One solve of the Lindblad equation gives both.
        both = _converged(source, partial(_channels, source), slacks(hamiltonian))
        return sparse_table(hamiltonian, both[0][None], both[1][None], source.tolerance)
    if not source.noise:
        decays = np.zeros((1, 1, hamiltonian.levels**2, hamiltonian.levels**2))
    elif is_family:
        # The decay is small, so it needs fewer angles than the propagator, and each costs more.
        tolerances = source.tolerance * slacks(hamiltonian)[1]
        decays = chebyshev.converged_series(lambda x: _decay_series(source.at(x))[0], tolerances)
    else:
        decays = _cached_decay_series(source._replace(offsets=()))[0][None]
    return sparse_table(hamiltonian, unitary_series(source)[0], decays, source.tolerance)


@BoundedCache
def wait_table(key: tuple[Hamiltonian, JointNoise, float]) -> Table:
    """The `joint_decay` of a wait as a table, for a Hamiltonian, its noise and the seconds."""
    hamiltonian, noise, wait = key
    change = joint_decay(hamiltonian, noise, wait) - np.eye(hamiltonian.levels**2)
    no_unitary = np.zeros((1, 1, hamiltonian.levels, hamiltonian.levels), dtype=complex)
    return sparse_table(hamiltonian, no_unitary, change[None, None], _NEGLIGIBLE)


def sparse_table(
    hamiltonian: Hamiltonian, unitaries: ComplexArray, decays: Array, tolerance: float
) -> Table:
    """The table of these series, whose first axes are the terms in the angle and in the phase.

    `decays` is less the identity.
    """
    levels = unitaries.shape[-1]
    unitary_slack, decay_slack = slacks(hamiltonian)
    parts = np.ascontiguousarray(unitaries).view(float)
    least = _DROPPED * tolerance
    unitary_entries, unitary_values = _sparse(parts, least * np.repeat(unitary_slack, 2))
    # The decay's outputs on upper levels may be coarser too, since they matter only once a later
    # pulse has brought about 1e-4 of them back. Their populations are measured, and may not.
    output_slack = decay_slack.copy()
    output_slack[packing.leaked_entries(levels)] = 1.0
    decay_entries, decay_values = _sparse(decays, least * np.outer(output_slack, decay_slack))
    terms = max(len(unitary_values), len(decay_values))
    return Table(
        np.concatenate([unitary_entries, decay_entries]),
        np.hstack([_padded(unitary_values, terms), _padded(decay_values, terms)]),
        np.array([len(unitary_entries), len(decay_entries)]),
    )


@BoundedCache
def unitary_series(source: Source) -> tuple[ComplexArray, Array]:
    """The series of the propagator, and that of its `shift_phases`.

    Returns:
        Arrays of shape (terms in the angle, terms in the phase, levels, levels), and of its first
        two axes. Only a family has more than one term in the angle.
    """
    if source.offsets:
        resonant = source._replace(offsets=())
        shifts = unitary_series(resonant)[1]
        samples, generators = _offset_generators(resonant)
        angles, vectors = np.linalg.eigh(np.tensordot(source.offsets, generators, axes=1))
        turns = (vectors * np.exp(-1j * angles)[:, None]) @ vectors.conj().swapaxes(1, 2)
        return fourier.series(samples @ turns)[None], shifts
    if not source.pulse._takes_angle:
        unitaries, shifts = _unitary_series(source)
        return unitaries[None], shifts[None]
    solved = cache(lambda angle: _unitary_series(source.at(angle)))
    tolerances = source.tolerance * slacks(source.hamiltonian)[0]
    unitaries = chebyshev.converged_series(lambda angle: solved(angle)[0], tolerances)
    return unitaries, chebyshev.converged_series(lambda angle: solved(angle)[1], source.tolerance)


def _unitary_series(source: Source) -> tuple[ComplexArray, Array]:
    """`unitary_series` in the phase alone, for a single pulse."""
    allowed = [slacks(source.hamiltonian)[0], np.ones(1)]
    unitaries, shifts = _converged(source, partial(_unitaries, source), allowed)
    return unitaries, shifts


def _unitaries(source: Source, phases: Array) -> list[NDArray]:
    """The propagator at each phase, and its `shift_phases`."""
    hamiltonian, played = source.hamiltonian, source.played(phases)
    solver = get_solver(source.solver)
    unitaries = drive_frame_unitaries(solver, hamiltonian, played, source.tolerance)
    unitaries = nearest_unitary(unitaries.reshape(len(phases), *unitaries.shape[2:]))
    return [unitaries, shift_phases(hamiltonian, played.drives).ravel()]


@BoundedCache
def _offset_generators(source: Source) -> tuple[NDArray, NDArray]:
    """U on a grid of phases, and each qubit's G, for which 1 Hz of offset makes it U exp(-i G)."""
    (series,) = unitary_series(source)[0]
    phases = fourier.grid(len(series), source.period)
    samples = np.tensordot(fourier.basis(phases, len(series), source.period), series, axes=1)
    step = _OFFSET_STEP / source.pulse.duration
    generators = []
    for offsets in step * np.eye(len(source.noise.qubits)):
        above, below = (
            _unitaries(source._replace(hamiltonian=source.hamiltonian.detuned(*each)), phases)[0]
            for each in (offsets, -offsets)
        )
        slope = 1j * samples.conj().swapaxes(1, 2) @ (above - below) / (2 * step)
        generators.append((slope + slope.conj().swapaxes(1, 2)) / 2)
    return samples, np.array(generators)


def unitaries_at(source: Source, phases: Array, angles: Array | float = 0.0) -> ComplexArray:
    """The drive-frame propagators (phases, levels, levels) at any phases in radians, looked up.

    For a family, `angles` holds the angle from 0 to pi that goes with each phase.
    """

    def summed(series: NDArray) -> NDArray:
        in_angle = chebyshev.basis(angles, series.shape[0])
        in_phase = fourier.basis(phases, series.shape[1], source.period)
        return np.tensordot(in_angle[..., None] * in_phase[:, None], series, axes=2)

    unitaries, shifts = map(summed, unitary_series(source))
    return np.exp(1j * shifts)[:, None, None] * nearest_unitary(unitaries)


def _decay_series(source: Source) -> tuple[Array]:
    """The series of the decay less the identity. Levels beyond `decay_levels` have none."""
    levels = source.hamiltonian.levels
    solved = source.decay_levels or levels
    fewer = source._replace(
        hamiltonian=source.hamiltonian.truncated(solved), noise=source.noise.truncated(solved)
    )
    allowed = slacks(fewer.hamiltonian)[1:]
    (series,) = _converged(fewer, lambda phases: _channels(fewer, phases)[1:], allowed)
    padded = np.pad(series.reshape(-1, *[solved] * 4), [(0, 0)] + [(0, levels - solved)] * 4)
    return (padded.reshape(-1, levels**2, levels**2),)


_cached_decay_series = BoundedCache(_decay_series)


def _channels(source: Source, phases: Array) -> list[NDArray]:
    """The propagator at each phase, and the decay less the identity."""
    levels = source.hamiltonian.levels
    solver = get_solver(source.solver)
    unitaries, decays = drive_frame_channels(
        solver, source.hamiltonian, source.noise, source.played(phases), source.tolerance
    )
    changes = decays.reshape(len(phases), levels**2, levels**2) - np.eye(levels**2)
    return [unitaries.reshape(len(phases), levels, levels), changes]


def _converged(source: Source, sample: fourier.Sampler, allowed: list[NDArray]) -> list[NDArray]:
    """The series of each sampled array, within its slack times the tolerance."""
    numbers_in_a_sample = max(len(slack) for slack in allowed) ** 2
    most_phases = min(_MOST_PHASES, int(_MOST_NUMBERS / numbers_in_a_sample))
    tolerances = [source.tolerance * slack for slack in allowed]
    samples = fourier.converged_samples(sample, source.period, tolerances, most_phases)
    return [fourier.series(each) for each in samples]


def _sparse(series: Array, least: Array) -> tuple[NDArray[np.uint32], Array]:
    """Entries and values of a matrix's series, each entry up to its last term above `least`."""
    large = np.abs(series) > least
    angle_terms = 1 + np.flatnonzero(large.any(axis=(1, 2, 3))).max(initial=0)
    matters = large.max(axis=0)
    trailing_negligible = matters[::-1].argmax(axis=0)
    lengths = np.where(matters.any(axis=0), len(matters) - trailing_negligible, 0)
    rows, columns = np.nonzero(lengths)
    order = np.argsort(lengths[rows, columns], kind="stable")
    rows = rows[order]
    columns = columns[order]
    kept = np.arange(len(matters)) < lengths[rows, columns, None]
    entries = np.stack([rows, columns, lengths[rows, columns]], axis=1).astype(np.uint32)
    return entries, series[:angle_terms, :, rows, columns].swapaxes(1, 2)[:, kept]


def _padded(values: Array, terms: int) -> Array:
    return np.pad(values, ((0, terms - len(values)), (0, 0)))


def slacks(hamiltonian: Hamiltonian) -> list[Array]:
    """How many tolerances each column of a propagator, and of a decay, may be off."""
    unitary = np.where(np.arange(hamiltonian.levels) < hamiltonian.states, 1.0, LEAKED_SLACK)
    return [unitary, np.maximum.outer(unitary, unitary).ravel()]
