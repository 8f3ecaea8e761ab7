"""Solves a qubit under arrays of samples, for `VirtualLab`.

There are no gates to look at, so the levels and the time step are converged on pieces of the
samples themselves.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from qiskit_lowfreq._utils.lanes import LANES, lane_array
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.chip.cluster import Cluster
from qiskit_lowfreq.model.line.signal_chain import Converter, Route
from qiskit_lowfreq.model.quasistatic import offset_rule
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.solvers.line import resolution
from qiskit_lowfreq.solvers.line.waveform import Engine, Waveform

_AIM = 2e-6  # The error allowed in an amplitude.
_PROBE_PERIODS = 3  # Of the qubit, on either side of a point at which the solver is tried.
_WEAKEST_DRIVE = 1e3  # In Hz. All weaker signals share one solver.


class DrivenQubit:
    """A qubit and the routes by which samples reach it. Each route must start with a DAC.

    Its methods take the samples of all ports in Hz, of shape (ports, samples).
    """

    def __init__(self, qubit: Qubit, routes: tuple[Route, ...]) -> None:
        self._qubit = qubit
        self._routes = routes
        self._converters = {route.port: route.chain.converter or Converter() for route in routes}
        self._rate = self._converters[routes[0].port].rate
        self._engines: dict[tuple[int, ...], tuple[Engine, float]] = {}

    def populations(self, drives: Array) -> Array:
        """The populations of level 0, of level 1 and of all others together, after the drives.

        The qubit starts in thermal equilibrium, and its noise acts.
        """
        qubit = self._qubit
        engine = self._engine(drives)
        levels = engine.hamiltonian.levels
        noise = Cluster.alone(qubit).noise(engine.hamiltonian)
        populations = np.zeros(levels)
        length = drives.shape[1]
        waveform = self._waveform(drives, LANES)
        offsets = offset_rule(qubit, length / self._rate, _AIM, forgets=True)
        for offset, weight in zip(offsets.points, offsets.weights, strict=True):
            states = lane_array(1, levels**2)
            states[0, 0] = 1 - qubit.thermal_population
            states[0, levels + 1] = qubit.thermal_population
            engine.detuned(offset).advance(waveform, noise, 0, length, states)
            populations += weight * np.maximum(states[0, :: levels + 1, 0], 0.0)
        return np.array([populations[0], populations[1], populations[2:].sum()])

    def operator(self, drives: Array) -> ComplexArray:
        """The noise-free propagator on levels 0 and 1 in the lab frame, of shape (2, 2)."""
        return self._columns(drives, self._engine(drives))[0, :2]

    def _columns(self, drives: Array, engine: Engine) -> ComplexArray:
        return engine.kets(self._waveform(drives), 0, drives.shape[1], 2)

    def _engine(self, drives: Array) -> Engine:
        """An engine with enough levels and short enough steps for these signals.

        Signals share an engine if their peaks, and their largest second differences, lie in the
        same octaves. It is converged on the first such signals, around those extremes.
        """
        held = np.zeros_like(drives)
        octaves = []
        centres = []
        for port, converter in self._converters.items():
            held[port] = converter.convert(drives[port])
            jumps = np.diff(held[port], 2, prepend=[0, 0], append=[0, 0])
            for sizes in (np.abs(np.append(held[port], 0)), np.abs(jumps)):
                octaves.append(math.ceil(math.log2(max(sizes.max(), _WEAKEST_DRIVE))))
                centres.append(sizes.argmax())
        key = tuple(octaves)
        if key not in self._engines:
            reach = math.ceil(_PROBE_PERIODS * self._rate / self._qubit.frequency)
            probe = np.hstack([_tapered(held, centre, reach) for centre in centres])
            self._engines[key] = self._converged(probe, 2.0 ** octaves[0])
        engine, error = self._engines[key]
        resolution.warn_if_unresolved(engine, error)
        return engine

    def _converged(self, probe: Array, peak: float) -> tuple[Engine, float]:
        engine, error = resolution.converged_engine(
            Cluster.alone(self._qubit),
            self._routes,
            self._rate,
            partial(self._columns, probe),
            peak=peak,
            aim=_AIM,
            tolerance=_AIM / 10,
        )
        return replace(engine, tolerance=_AIM / 100), error

    def _waveform(self, drives: Array, copies: int = 1) -> Waveform:
        ports = list(self._converters)
        playing = drives[ports].any(axis=0)
        edges = np.flatnonzero(np.diff(playing, prepend=False, append=False))
        renders = {port: partial(_piece, drives[port]) for port in ports}
        return Waveform(renders, edges[::2], edges[1::2], np.ones((copies, 1)))


def _piece(drive: Array, first: int, stop: int) -> Array:
    return drive[None, first:stop, None]


def _tapered(drives: Array, centre: np.intp, reach: int) -> Array:
    """A piece of the signals, faded out on both sides so that cutting it adds no roughness."""
    piece = np.pad(drives, ((0, 0), (reach, reach + 2)))[:, centre : centre + 2 * reach + 1]
    return piece * np.hanning(piece.shape[1])
