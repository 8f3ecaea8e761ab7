"""A pulse's channel as a Fourier series in the carrier phase, so that circuits solve nothing."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._cache import BoundedCache
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses import fourier
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.evolution import packed_channels, propagators
from qiskit_lowfreq.solvers.lindblad import nearest_unitary

_FIRST_PHASES = 16
_MOST_PHASES = 512
_MOST_NUMBERS = 3e7
# Entries that act on leaked amplitudes meet numbers near 1e-4, so they may be this much coarser.
_LEAKED_SLACK = 100.0
_DROPPED = 1e-4  # Coefficients below this share of the tolerance are left out.


class Source(NamedTuple):
    """Everything that a table depends on."""

    qubit: Qubit
    pulse: AnyPulse
    frame_frequency: float
    solver: str
    tolerance: float

    @property
    def period(self) -> float:
        """The table's period in the carrier phase."""
        if isinstance(self.pulse, Pulse):
            return self.qubit.phase_period
        return max(self.qubit.phase_period, self.pulse.period)

    def solve(self, evolve: Callable[..., NDArray[Any]], phases: NDArray[np.float64]) -> Any:
        """Call `propagators` or `packed_channels` on this pulse."""
        return evolve(
            self.qubit,
            self.pulse,
            phases,
            self.solver,
            tolerance=self.tolerance,
            frame_frequency=self.frame_frequency,
        )


class ChannelTable(NamedTuple):
    """A sparse series of a packed channel.

    Attributes:
        entries: Rows (output, input, number of terms), sorted by the number of terms, which keeps
            the processor's branch prediction right.
        values: The entries' coefficients, one entry after another.
    """

    entries: NDArray[np.uint32]
    values: NDArray[np.float64]


@BoundedCache
def unitary_series(source: Source) -> tuple[NDArray[np.complex128]]:
    """The Fourier coefficients of the propagator, of shape (terms, levels, levels)."""
    slack = np.where(np.arange(source.qubit.levels) < 2, 1.0, _LEAKED_SLACK)
    return (_converged(source, lambda phases: source.solve(propagators, phases), slack),)


def unitaries_at(source: Source, phases: NDArray[np.float64]) -> NDArray[np.complex128]:
    """The propagator at any carrier phases, looked up."""
    (series,) = unitary_series(source)
    basis = fourier.basis(phases, len(series), source.period)
    return nearest_unitary(np.tensordot(basis, series, axes=1))


@BoundedCache
def channel_table(source: Source) -> ChannelTable:
    """The table of the pulse's channel, with the T1 and T2 of the source's qubit."""
    slack = _slack(source.qubit.levels)
    if Noise.of(source.qubit):
        series = _converged(source, lambda phases: source.solve(packed_channels, phases), slack)
    else:
        series = _converged(
            source, lambda phases: packing.unitary_channel(unitaries_at(source, phases)), slack
        )
    matters = np.abs(series) > _DROPPED * source.tolerance * slack
    lengths = np.where(matters.any(axis=0), len(series) - matters[::-1].argmax(axis=0), 0)
    outputs, inputs = np.nonzero(lengths)
    order = np.argsort(lengths[outputs, inputs], kind="stable")
    outputs, inputs = outputs[order], inputs[order]
    kept = np.arange(len(series)) < lengths[outputs, inputs, None]
    entries = np.stack([outputs, inputs, lengths[outputs, inputs]], axis=1).astype(np.uint32)
    return ChannelTable(entries, series[:, outputs, inputs].T[kept])


@lru_cache(maxsize=8)
def _slack(levels: int) -> NDArray[np.float64]:
    slack = np.full(levels**2, _LEAKED_SLACK)
    slack[packing.qubit_entries(levels)] = 1.0
    return slack


def _converged(
    source: Source,
    sample: Callable[[NDArray[np.float64]], NDArray[Any]],
    slack: NDArray[np.float64],
) -> NDArray[Any]:
    """Double the phases until the two highest harmonics are within tolerance."""
    samples = sample(fourier.grid(_FIRST_PHASES, source.period))
    while True:
        series, count = fourier.series(samples), len(samples)
        tail = float(np.max(np.abs(series[-4:]) / slack))
        if tail < source.tolerance:
            return series
        if count >= _MOST_PHASES or 2 * samples.size > _MOST_NUMBERS:
            raise ValueError(
                f"a pulse must be resolved by {count} carrier phases to a tolerance of "
                f"{source.tolerance:g}, got {tail:.1e} for {source.pulse}; use a gentler pulse or "
                "raise the backend's tolerance"
            )
        midpoints = fourier.grid(2 * count, source.period)[1::2]
        samples = fourier.interleave(samples, sample(midpoints))
