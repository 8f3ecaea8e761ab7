"""Solves a whole waveform as it arrives through a signal path, tails and all.

A waveform is a few *bursts*, with silence between them that costs nothing. Its response is
followed a little beyond its own start and end. That extra time is taken back afterwards, and T1
and T2 do not act during it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.model.timing import GATE_PERIODS
from qiskit_lowfreq.pulses.templates import Sampling
from qiskit_lowfreq.solvers.dyson import density
from qiskit_lowfreq.solvers.dyson.stepping import COEFFICIENTS
from qiskit_lowfreq.solvers.evolution import get_solver
from qiskit_lowfreq.solvers.line.filtering import Filter, Render

_SILENCE = 200  # Larmor periods without a signal, beyond the line's memory, that end a burst.


class Waveform(NamedTuple):
    """Signals that several drives share, with time counted in the units of `Engine.sampling`.

    Attributes:
        render: Gives the signals that are sent to the converter.
        firsts: Where each piece of them starts, ascending.
        stops: Where each ends. They are zero outside these pieces.
        mixing: Each drive as a combination of the signals: (drives, signals).
    """

    render: Render
    firsts: IndexArray
    stops: IndexArray
    mixing: Array


@dataclass(frozen=True)
class Engine:
    """A model, a path and a time step. See `resolution` for how they are chosen.

    Attributes:
        hamiltonian: What is solved.
        path: The converter and the line.
        sample_rate: Of the grid on which pulses start.
        substeps: Time steps in one sample.
        solver: "native" or "dynamics".
        tolerance: The solver's, for each gate's length.
    """

    hamiltonian: Hamiltonian
    path: SignalChain
    sample_rate: float
    substeps: int
    solver: str = "native"
    tolerance: float = 1e-7

    @property
    def sampling(self) -> Sampling:
        """How it takes a signal: as a converter's samples, or smooth and step by step."""
        if self.path.converter is None:
            return Sampling(self._filter.rate, COEFFICIENTS)
        return Sampling(self.sample_rate)

    @property
    def units_per_sample(self) -> int:
        """Of the time in which a `Waveform` counts."""
        return self.substeps if self.path.converter is None else 1

    def detuned(self, offset: float) -> Engine:
        """With level 1 higher by so many Hz."""
        hamiltonian = self.hamiltonian.detuned(offset)
        if hamiltonian.in_flux_form:
            # The filter divides the slope by the path's frequency, not by the new one.
            ratio = self.hamiltonian.frequency / hamiltonian.frequency
            hamiltonian = replace(hamiltonian, coupling=ratio * hamiltonian.coupling)
        return replace(self, hamiltonian=hamiltonian)

    @one_blas_thread()
    def kets(self, waveform: Waveform, start: int, end: int, columns: int) -> ComplexArray:
        """The lab-frame propagators from one sample to another: (drives, levels, columns)."""
        gauge = self.hamiltonian.gauge
        identity = gauge.conj()[:, None] * np.eye(len(gauge), columns)
        kets = np.tile(identity, (len(waveform.mixing), 1, 1))
        solver = get_solver(self.solver)
        for first, stop, drives in self._pieces(waveform, start, end, []):
            if drives is None:
                cycles = self.hamiltonian.energies * (stop - first) * self._step % 1
                kets = np.exp(-2j * np.pi * cycles)[:, None] * kets
            else:
                kets = solver.step_kets(
                    self.hamiltonian, drives, self._step, kets, self._step_tolerance
                )
        return gauge[:, None] * kets

    @one_blas_thread()
    def advance(
        self, waveform: Waveform, noise: Noise, times: Sequence[int], states: Array
    ) -> None:
        """Evolve packed lab-frame states of shape (inputs, levels^2, LANES), in place.

        `times` are the samples at which the evolution starts, T1 and T2 start, and both end. The
        states are in the Hamiltonian's own gauge.
        """
        start, noise_start, end = times
        noisy_first = noise_start * self.substeps
        noisy_stop = end * self.substeps
        idling = tuple(density.Idling.of(self.hamiltonian, noise))
        rotors = np.empty(self.hamiltonian.levels, dtype=complex)
        solver = get_solver(self.solver)
        for first, stop, drives in self._pieces(waveform, start, end, (noisy_first, noisy_stop)):
            noisy_steps = max(min(stop, noisy_stop) - max(first, noisy_first), 0)
            noisy = noisy_steps * self._step
            if drives is None:
                density.idle(states, idling, (stop - first) * self._step, noisy, 0.0, 0.0, rotors)
            else:
                acting = noise if noisy else noise.silenced()
                solver.step_densities(
                    self.hamiltonian, acting, drives, self._step, states, self._step_tolerance
                )

    def responses(self, waveform: Waveform) -> Iterator[tuple[int, Array]]:
        """Blocks of the signals at the qubit, each with its first step; see `Filter.blocks`."""
        if not len(waveform.firsts):
            return
        line_filter = self._filter
        before, after = line_filter.margins
        steps_per_unit = self.substeps // self.units_per_sample
        firsts = waveform.firsts * steps_per_unit
        stops = np.maximum.accumulate(waveform.stops) * steps_per_unit
        silence = before + after + _SILENCE * line_filter.rate / self.path.frequency
        breaks = np.flatnonzero(firsts[1:] - stops[:-1] > silence)
        render = self._converted(waveform.render)
        burst_firsts = firsts[[0, *(breaks + 1)]]
        burst_stops = stops[[*breaks, -1]]
        for first, stop in zip(burst_firsts, burst_stops, strict=True):
            step = int(first) - before
            for block in line_filter.blocks(render, int(first), int(stop)):
                yield step, block
                step += block.shape[1]

    def _pieces(
        self, waveform: Waveform, start: int, end: int, cuts: Sequence[int]
    ) -> Iterator[tuple[int, int, Array | None]]:
        """Steps from one to before another, with their drives; None marks a wait of any sign."""
        clock = start * self.substeps
        for first, block in self.responses(waveform):
            if first != clock:
                yield clock, first, None
            clock = first + block.shape[1]
            edges = sorted({first, clock, *(cut for cut in cuts if first < cut < clock)})
            for left, right in itertools.pairwise(edges):
                signals = block[:, left - first : right - first]
                yield left, right, np.tensordot(waveform.mixing, signals, 1)
        yield clock, end * self.substeps, None

    def _converted(self, render: Render) -> Render:
        """From samples to the steps over which the converter holds them."""
        converter = self.path.converter
        if converter is None:
            return render

        def held(first: int, stop: int) -> Array:
            first_sample = first // self.substeps
            levels = converter.convert(render(first_sample, math.ceil(stop / self.substeps)))
            skipped = first - first_sample * self.substeps
            return np.repeat(levels, self.substeps, axis=1)[:, skipped : skipped + stop - first]

        return held

    @property
    def _filter(self) -> Filter:
        return Filter(self.path, self.sample_rate * self.substeps, self.hamiltonian.in_flux_form)

    @property
    def _step(self) -> float:
        return 1 / (self.sample_rate * self.substeps)

    @property
    def _step_tolerance(self) -> float:
        """One step's share of the tolerance, which holds for a gate of the usual length."""
        return self.tolerance * self._step * self.path.frequency / GATE_PERIODS
