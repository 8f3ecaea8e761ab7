"""Finds the filters that cancel crosstalk, from a known chip or from measured leaks.

Let C(f) be the crosstalk matrix, with entry (victim, source) and ones on its diagonal. Let T_k(f)
be the response of port k's predistortion and line. For qubit j to get what it would get alone, and
every other qubit nothing, port k must send qubit j's pulses through the filter

    M_kj = inverse(C)_kj T_j / T_k,

and then through its own predistortion. Each M_kj is fitted with the fewest taps that serve.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.design.inverse_filter import fit_taps, gate_set_rotations, spectrum_weights
from qiskit_lowfreq.design.inverse_filter import tap_spacing as default_spacing
from qiskit_lowfreq.model.line.amplifier import largest_output
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.pulses.cancellation import Cancellation
from qiskit_lowfreq.pulses.gate_definition import define
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.pulses.predistortion import Predistortion, in_series
from qiskit_lowfreq.pulses.templates import filtered_peak

# From frequencies in Hz to C, of shape (frequencies, qubits, qubits).
Crosstalk = Callable[[Array], ComplexArray]

_AIM = 5e-5  # The share of a pulse that may reach another qubit, for an error near 4e-9.
_REGULARISATION = 2e-5
_POOR_CANCELLATION = 2e-3  # What is left of a pi pulse then causes an error near 1e-5.
_REACHES = (0, 0.5, 1, 2, 4, 8, 16)  # Larmor periods of taps, on either side.
_FREQUENCIES_FOR_A_TAP = 2


@one_blas_thread()
def with_cancellation(
    gate_sets: dict[int, GateSet], crosstalk: Crosstalk, chains: dict[int, SignalChain] | None
) -> dict[int, GateSet]:
    """Give each gate set the filters that cancel its crosstalk. The lines are assumed linear.

    Args:
        gate_sets: By qubit. Their order is that of the crosstalk matrix.
        crosstalk: Gives the crosstalk matrix C at any frequencies.
        chains: Each port's DAC and line. With None, every T_k is 1, as for leaks that were
            measured against the qubits' own gates.

    Returns:
        The gate sets by qubit, each with a `Cancellation` unless its leaks are negligible.
    """
    qubits = list(gate_sets)
    lone = {qubit: gates.replace(cancellation=None) for qubit, gates in gate_sets.items()}
    spacings = {
        qubit: _spacing(gates, None if chains is None else chains[qubit])
        for qubit, gates in lone.items()
    }
    slowest = min(gates.frame_frequency for gates in lone.values())
    longest = max(spacings.values())
    count = math.ceil(_FREQUENCIES_FOR_A_TAP * 2 * _REACHES[-1] / slowest / longest)
    frequencies = (np.arange(count) + 0.5) / (2 * longest * count)
    inverse = np.linalg.inv(crosstalk(frequencies))
    responses = {
        qubit: _response(gates, None if chains is None else chains[qubit], frequencies)
        for qubit, gates in lone.items()
    }

    def cancellation(source: int) -> Cancellation | None:
        gates = lone[source]
        filters = {}
        for port, column in zip(qubits, inverse[:, :, qubits.index(source)].T, strict=True):
            is_own = port == source
            wanted = (column - is_own) * responses[source]
            if np.abs(wanted).max() < _AIM:
                continue
            feeling = [gates.frame_frequency, lone[port].frame_frequency]
            weights = spectrum_weights(gates, frequencies, feeling, by_slope=False)
            problem = frequencies, weights * responses[port], weights * wanted
            filters[port], left = _shortest_filter(*problem, spacings[port], min(feeling), is_own)
            # Measured leaks are noisy, and their calibration judges the result by a benchmark.
            if left > _POOR_CANCELLATION and chains is not None:
                checks.warn(
                    f"the longest filter on port {port} leaves {left:.1%} of qubit {source}'s "
                    "pulses uncancelled; a leak comes too late, or the line is hard to undo"
                )
        own = filters.pop(source, None) or Predistortion((1.0,), spacings[source])
        others = [
            (k, in_series(each, lone[k].predistortion)) for k, each in filters.items() if each
        ]
        return Cancellation(source, own, tuple(others)) if others else None

    found = {qubit: cancellation(qubit) for qubit in qubits}
    return {
        qubit: gates.replace(
            cancellation=found[qubit],
            partner_drives=tuple(
                replace(drive, cancellation=found[drive.partner]) for drive in gates.partner_drives
            ),
        )
        for qubit, gates in lone.items()
    }


def check_full_scale(gate_sets: dict[int, GateSet], full_scales: dict[int, float]) -> None:
    """Refuse gates that could clip, or saturate an amplifier, when all qubits play at once."""
    for port, gates in gate_sets.items():
        amplifier = None if gates.predistortion is None else gates.predistortion.amplifier
        largest = largest_output(amplifier, full_scales[port])
        if math.isinf(largest):
            continue
        peak = sum(_peak_on(port, each, qubit) for qubit, each in gate_sets.items())
        if peak > largest:
            raise ValueError(
                f"full scale must leave room to play all qubits' gates at once, which takes a peak "
                f"of {peak:.4g} Hz on port {port}, got room for {largest:.4g}; use longer gates"
            )


def _peak_on(port: int, gates: GateSet, qubit: int) -> float:
    """A bound on what one qubit's gates send on a port, in Hz."""
    return max(
        sum(filtered_peak(plain) for own, plain in define(rotation, qubit).sent if own == port)
        for rotation in gate_set_rotations(gates)
    )


def _spacing(gates: GateSet, chain: SignalChain | None) -> float:
    """The time between two taps on a port. They lie on the grid of its predistortion."""
    if gates.predistortion is not None:
        return gates.predistortion.spacing
    return default_spacing(SignalChain(gates.frame_frequency) if chain is None else chain)


def _response(gates: GateSet, chain: SignalChain | None, frequencies: Array) -> ComplexArray:
    """The response T_k of a port's predistortion and line, at frequencies in Hz."""
    if chain is None:
        return np.ones(len(frequencies), dtype=complex)
    undoing = 1.0 if gates.predistortion is None else gates.predistortion.response(frequencies)
    return undoing * chain.response(frequencies)


def _shortest_filter(
    frequencies: Array,
    response: ComplexArray,
    wanted: ComplexArray,
    spacing: float,
    frequency: float,
    is_own: bool,
) -> tuple[Predistortion | None, float]:
    """The shortest filter F with F response = wanted, and the share of a pulse that it misses.

    `response` and `wanted` hold weighted values at `frequencies` in Hz. The taps lie `spacing`
    seconds apart, and reach some periods of `frequency` to either side. For a qubit's own port,
    1 + F is returned. The filter is None if none is needed.
    """
    if np.linalg.norm(wanted) < _AIM:
        return None, 0.0
    fits = []
    for reach in _REACHES:
        lead = math.ceil(reach / frequency / spacing)
        delays = spacing * np.arange(-lead, lead + 1)
        fits.append(fit_taps(frequencies, response, wanted, delays, _REGULARISATION))
        if fits[-1][1] < _AIM:
            break
    # Where even the longest misses the aim, settle for nearly what that one reaches.
    aim = max(_AIM, 1.2 * fits[-1][1])
    taps, mismatch = next(fit for fit in fits if fit[1] <= aim)
    lead = len(taps) // 2
    taps[lead] += is_own
    return Predistortion(tuple(taps), spacing, lead), mismatch


def crosstalk_matrix(
    leaks: Mapping[tuple[int, int], Callable[[Array], ComplexArray]], qubits: Sequence[int]
) -> Crosstalk:
    """The `Crosstalk` of some qubits, from the response of each leak by (source, victim)."""

    def matrix(frequencies: Array) -> ComplexArray:
        entries = np.tile(np.eye(len(qubits), dtype=complex), (len(frequencies), 1, 1))
        for (source, victim), response in leaks.items():
            entries[:, qubits.index(victim), qubits.index(source)] = response(frequencies)
        return entries

    return matrix
