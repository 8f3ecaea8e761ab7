"""Solves a whole waveform as it reaches the qubit through a signal chain, with its tails.

The signal is rendered by `pulses.templates`, held by the DAC, compressed by any amplifier, filtered
by `filtering`, and then stepped through by a solver. It consists of a few *bursts*, and the silence
between them is skipped exactly. The response is followed a little beyond the waveform's own start
and end. That extra time is then undone by evolving freely backwards, and T1 and T2 do not act
during it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray, IndexArray
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.line.amplifier import Amplifier
from qiskit_lowfreq.model.line.signal_chain import Converter, Route, SignalChain
from qiskit_lowfreq.model.noise import JointNoise
from qiskit_lowfreq.model.timing import GATE_PERIODS
from qiskit_lowfreq.pulses.gate_definition import on_port
from qiskit_lowfreq.pulses.sequence import Pulses
from qiskit_lowfreq.pulses.templates import GridSignal, Sampling, pointwise
from qiskit_lowfreq.solvers.dyson.idling import idle_states
from qiskit_lowfreq.solvers.dyson.stepping import COEFFICIENTS
from qiskit_lowfreq.solvers.evolution import get_solver
from qiskit_lowfreq.solvers.line.filtering import Filter, Render

_SILENCE = 200  # Larmor periods without a signal, beyond the line's memory, that end a burst.
_SINGLE_PRECISION = 1e-5  # From this tolerance on, FFTs that round to 1e-7 are accurate enough.


class Waveform(NamedTuple):
    """Signals that several drives share, with time counted in the units of `Engine.sampling`.

    Attributes:
        renders: For each port that is not silent, gives the signals that are sent to its DAC.
        firsts: Where each piece of them starts, ascending.
        stops: Where each ends. They are zero outside these pieces.
        mixing: Each drive as a combination of the signals: (drives, signals).
    """

    renders: Mapping[int, Render]
    firsts: IndexArray
    stops: IndexArray
    mixing: Array

    @classmethod
    def of(
        cls,
        renders: Mapping[int, Render],
        spans: Sequence[tuple[IndexArray, IndexArray]],
        mixing: Array,
    ) -> Waveform:
        """The waveform whose pieces are those of all ports, each given as (firsts, stops)."""
        firsts, stops = np.hstack([np.zeros((2, 0), dtype=int), *spans])
        order = np.argsort(firsts, kind="stable")
        return cls(renders, firsts[order], stops[order], mixing)


@dataclass(frozen=True)
class Engine:
    """A model, a signal chain and a time step. See `resolution` for how they are chosen.

    Attributes:
        hamiltonian: The Hamiltonian, on the levels that are solved.
        path: The signal chain. Saved labs hold the attribute under this name.
        sample_rate: Samples per second of the grid on which pulses start.
        substeps: Time steps in one sample. Without a DAC it may also be 1/2 or 1/4.
        solver: "native" or "dynamics".
        tolerance: The error that the solver may make in each gate's length.
        routes: Every way by which a port's signal arrives. With none, port 0 arrives by `path`.
    """

    hamiltonian: Hamiltonian
    path: SignalChain
    sample_rate: float
    substeps: float
    solver: str = "native"
    tolerance: float = 1e-7
    routes: tuple[Route, ...] = ()

    @property
    def sampling(self) -> Sampling:
        """The grid of a `Waveform`: the DAC's samples, or without a DAC the solver's steps."""
        if self.path.converter is None:
            return Sampling(self._filter.rate, COEFFICIENTS)
        return Sampling(self.sample_rate)

    def waveform(self, by_qubit: Mapping[int, Pulses]) -> Waveform:
        """The waveform of some qubits' pulses, whose phases have the shape (pulses, drives)."""
        drives = next(iter(by_qubit.values())).phases.shape[1]
        on_ports = {route.port: on_port(by_qubit, route.port) for route in self._routes}
        sent = {port: pulses for port, pulses in on_ports.items() if len(pulses.starts)}
        rotations = [each for pulses in sent.values() for each in pulses.rotations]
        fixed = not any(each.pulse._follows_phase for each in rotations)
        linear = all(route.chain.is_linear for route in self._routes)
        mixing = np.eye(drives)
        is_mixable = fixed and linear and not any(each.amplifier for each in rotations)
        if is_mixable and sent and drives > 2 and _turn_together(list(sent.values())):
            # The drives then differ by one constant phase each, and are combinations of two
            # signals a quarter turn apart. Only those two need to be filtered.
            phases = next(iter(sent.values())).phases[0]
            offsets = phases - phases[0]
            mixing = np.stack([np.cos(offsets), np.sin(offsets)], axis=1)
            sent = {
                port: pulses._replace(phases=pulses.phases[:, :1] + [0, math.pi / 2])
                for port, pulses in sent.items()
            }
        signals = {
            port: GridSignal(pulses, self.sample_rate, self.sampling)
            for port, pulses in sent.items()
        }
        renders = {port: signal.render for port, signal in signals.items()}
        return Waveform.of(renders, [(s.earliest, s.stops) for s in signals.values()], mixing)

    def detuned(self, *offsets: float) -> Engine:
        """The same engine with level 1 of each of its qubits raised by its offset, in Hz."""
        hamiltonian = self.hamiltonian.detuned(*offsets)
        if hamiltonian.in_flux_form:
            # The filter divides the slope by the chain's frequency, not by the new one.
            ratio = self.hamiltonian.frequency / hamiltonian.frequency
            hamiltonian = replace(hamiltonian, coupling=ratio * hamiltonian.coupling)
        return replace(self, hamiltonian=hamiltonian)

    def without_amplifiers(self) -> Engine:
        """The same engine, for signals that have already passed any amplifier."""
        routes = tuple(each._replace(chain=each.chain.without_amplifier()) for each in self.routes)
        return replace(self, path=self.path.without_amplifier(), routes=routes)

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
        self,
        waveform: Waveform,
        noise: JointNoise,
        start: int,
        end: int,
        states: Array,
        noise_free: Sequence[int] = (0,),
    ) -> None:
        """Evolve packed states from one sample to another, in place and with T1 and T2.

        Args:
            waveform: The signals, with one drive for each lane.
            noise: The cluster's noise, on the engine's levels.
            start: The first sample.
            end: The sample after the last.
            states: In the lab frame and the Hamiltonian's own gauge: (inputs, levels^2, LANES).
            noise_free: For each qubit, the samples at the start in which its noise does not act.
        """
        noisy_firsts = [(start + samples) * self.substeps for samples in noise_free]
        noisy_stop = end * self.substeps
        solver = get_solver(self.solver)
        for first, stop, drives in self._pieces(waveform, start, end, [*noisy_firsts, noisy_stop]):
            noisy_steps = [max(min(stop, noisy_stop) - max(first, own), 0) for own in noisy_firsts]
            acting = noise.scaled([each / abs(stop - first) for each in noisy_steps])
            if drives is None:
                idle_states(self.hamiltonian, acting, (stop - first) * self._step, states)
            else:
                solver.step_densities(
                    self.hamiltonian, acting, drives, self._step, states, self._step_tolerance
                )

    def responses(self, waveform: Waveform) -> Iterator[tuple[int, Array]]:
        """Blocks of the signals at the qubit, each with its first step; see `Filter.blocks`."""
        if not len(waveform.firsts):
            return
        line_filter = self._filter
        before, after = line_filter.margins
        steps_per_unit = 1 if self.path.converter is None else int(self.substeps)
        firsts = waveform.firsts * steps_per_unit
        stops = np.maximum.accumulate(waveform.stops) * steps_per_unit
        silence = before + after + _SILENCE * line_filter.rate / self.path.frequency
        breaks = np.flatnonzero(firsts[1:] - stops[:-1] > silence)
        chains = {route.port: route.chain for route in self._routes}
        renders = {
            port: _amplified(
                _converted(render, chains[port].converter, steps_per_unit), chains[port].amplifier
            )
            for port, render in waveform.renders.items()
        }
        burst_firsts = firsts[[0, *(breaks + 1)]]
        burst_stops = stops[[*breaks, -1]]
        for first, stop in zip(burst_firsts, burst_stops, strict=True):
            step = int(first) - before
            for block in line_filter.blocks(renders, int(first), int(stop)):
                yield step, block
                step += block.shape[1]

    def _pieces(
        self, waveform: Waveform, start: int, end: int, cuts: Sequence[float]
    ) -> Iterator[tuple[float, float, Array | None]]:
        """Consecutive runs of steps as (first, stop, drives), split at the steps in `cuts`.

        The drives are None for a wait, which runs backwards where a tail overhangs either end.
        """
        clock = start * self.substeps
        unmixed = np.array_equal(waveform.mixing, np.eye(len(waveform.mixing)))
        for first, block in self.responses(waveform):
            yield from _waits(clock, first, cuts)
            clock = first + block.shape[1]
            # A cut within a step makes that step a run of its own.
            near = [edge for cut in cuts for edge in (math.floor(cut), math.ceil(cut))]
            edges = sorted({first, clock, *(edge for edge in near if first < edge < clock)})
            for left, right in itertools.pairwise(edges):
                signals = block[:, left - first : right - first]
                yield left, right, signals if unmixed else np.tensordot(waveform.mixing, signals, 1)
        yield from _waits(clock, end * self.substeps, cuts)

    @property
    def _routes(self) -> tuple[Route, ...]:
        return self.routes or (Route(0, 0, self.path),)

    @property
    def _filter(self) -> Filter:
        precision = np.float32 if self.tolerance >= _SINGLE_PRECISION else np.float64
        rate = self.sample_rate * self.substeps
        return Filter(self._routes, rate, self.hamiltonian.in_flux_form, precision)

    @property
    def _step(self) -> float:
        return 1 / (self.sample_rate * self.substeps)

    @property
    def _step_tolerance(self) -> float:
        """One step's share of the tolerance, which holds for a gate of the usual length."""
        return self.tolerance * self._step * self.path.frequency / GATE_PERIODS


def _waits(first: float, stop: float, cuts: Sequence[float]) -> list[tuple[float, float, None]]:
    """The pieces of a wait from one step to another, split at the `cuts` if it runs forwards."""
    edges = [first, *sorted({cut for cut in cuts if first < cut < stop}), stop]
    return [(left, right, None) for left, right in itertools.pairwise(edges) if left != right]


def _converted(render: Render, converter: Converter | None, substeps: int) -> Render:
    """A renderer of the DAC's output on the solver's steps, from one of its input samples."""
    if converter is None:
        return render

    def held(first: int, stop: int) -> Array:
        first_sample, skipped = divmod(first, substeps)
        levels = converter.convert(render(first_sample, math.ceil(stop / substeps)))
        return np.repeat(levels, substeps, axis=1)[:, skipped : skipped + stop - first]

    return held


def _turn_together(on_ports: list[Pulses]) -> bool:
    """Whether all pulses' carrier phases change alike from one drive to the next."""
    changes = np.vstack([each.phases - each.phases[:, :1] for each in on_ports])
    return bool(np.abs(np.sin((changes - changes[0]) / 2)).max() < 1e-9)


def _amplified(render: Render, amplifier: Amplifier | None) -> Render:
    """A renderer of the amplifier's output, from one of its input."""
    if amplifier is None:
        return render
    return lambda first, stop: pointwise(amplifier.output, render(first, stop))
