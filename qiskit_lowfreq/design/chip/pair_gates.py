"""The gate sets of a coupled pair: chooses the gates' lengths, and whether they may overlap.

`pair_fit` fits each gate. Its error is then judged on converged levels, and at other carrier phases
than those of the fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.compiled import thread_map
from qiskit_lowfreq.design.chip.pair_fit import PairGate, fit_pair_gate
from qiskit_lowfreq.metrics.pair_error import pair_errors
from qiskit_lowfreq.model.chip.pair import Pair
from qiskit_lowfreq.model.line.signal_chain import Route, SignalChain
from qiskit_lowfreq.model.timing import SAMPLE_RATE, default_duration, in_whole_blocks
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.solvers.pair import PairPropagator

# Lengths to try in turn, as multiples of the slower qubit's default length.
_ONE_QUBIT_LENGTHS = (1, 4 / 3, 2, 3)
_CX_LENGTHS = (4 / 3, 2, 3, 5)
_PERIODS = (1, 50)
_AIM = 1e-6  # The error at the worst carrier phase at which a length is taken.
_POOR = 1e-5
_POOR_CX = 1e-3  # No CX is kept beyond this.
_HARMLESS_OVERLAP = 2e-5


class _Fitted(NamedTuple):
    """A gate, with its error at the worst carrier phase."""

    rotation: Rotation
    error: float


def design_pair(
    pair: Pair, durations: Sequence[float | None], cx_duration: float | None
) -> dict[int, GateSet]:
    """The two qubits' gate sets, by their indices.

    Args:
        pair: The device. Its noise plays no part.
        durations: Of each qubit's X and SX in seconds, or None for the shortest good one.
        cx_duration: Likewise for the CX.
    """
    quiet = replace(pair, qubits=(pair.qubits[0].without_noise(), pair.qubits[1].without_noise()))
    usual = default_duration(min(pair.frequencies))

    def lengths(name: str, given: float | None, factors: Sequence[float]) -> list[float]:
        if given is None:
            return [in_whole_blocks(factor * usual) for factor in factors]
        periods = checks.duration(name, given) * min(pair.frequencies)
        checks.between(f"{name}, in Larmor periods of a pair's slower qubit,", periods, *_PERIODS)
        return [given]

    own_lengths = [lengths("duration", each, _ONE_QUBIT_LENGTHS) for each in durations]
    cx_lengths = lengths("cx_duration", cx_duration, _CX_LENGTHS)

    def design(position: int) -> dict[str, _Fitted]:
        gates = _shortest(quiet, position, list(GATE_ANGLES), own_lengths[position])
        cx = _shortest(quiet, position, ["cx"], cx_lengths)
        return gates | cx if cx and cx["cx"].error < _POOR_CX else gates

    both = thread_map(design, range(2))
    _drop_the_poorer_cx(both)
    _warn_of_poor_gates(pair, both)
    takes_turns = _spoil_each_other(quiet, both)
    return {
        index: _gate_set(gates, takes_turns)
        for index, gates in zip(pair.indices, both, strict=True)
    }


def _shortest(
    pair: Pair, position: int, names: list[str], lengths: list[float]
) -> dict[str, _Fitted]:
    """The gates at the first length where all meet the aim, or else the best; maybe none."""
    tried = []
    for length in lengths:
        found = {name: _fitted(PairGate(pair, position, name, length)) for name in names}
        gates = {name: each for name, each in found.items() if each is not None}
        if len(gates) == len(names):
            tried.append(gates)
            if _worst(gates) < _AIM:
                break
    return min(tried, key=_worst, default={})


def _worst(gates: dict[str, _Fitted]) -> float:
    return max(each.error for each in gates.values())


@lru_cache(maxsize=256)
def _fitted(gate: PairGate) -> _Fitted | None:
    rotation = fit_pair_gate(gate)
    if rotation is None:
        return None
    qubit = gate.pair.indices[gate.position]
    return _Fitted(rotation, float(pair_errors(_on_a_wire(gate.pair), (qubit, rotation)).max()))


def _on_a_wire(pair: Pair) -> PairPropagator:
    routes = map(Route, pair.indices, range(2), map(SignalChain, pair.frequencies))
    return PairPropagator(pair, tuple(routes), SAMPLE_RATE)


def _drop_the_poorer_cx(both: list[dict[str, _Fitted]]) -> None:
    """Where one direction is good and the other is not, Qiskit can turn the good one round."""
    if any("cx" in gates and gates["cx"].error < _POOR for gates in both):
        for gates in both:
            if "cx" in gates and gates["cx"].error >= _POOR:
                del gates["cx"]


def _warn_of_poor_gates(pair: Pair, both: list[dict[str, _Fitted]]) -> None:
    if not any("cx" in gates for gates in both):
        checks.warn(
            f"qubits {pair.indices} get no CX: no drive at their frequencies was found that makes "
            "one, as their states hardly mix or cx_duration is too short. A FluxoniumBackend joins "
            "them by its gate-level CZ, whose length and error you supply"
        )
    for index, gates in zip(pair.indices, both, strict=True):
        for name, (rotation, error) in gates.items():
            if error > _POOR:
                checks.warn(
                    f"the {name} of {rotation.pulse.duration * 1e9:.4g} ns on qubit {index} of a "
                    f"coupled pair stays poor, with an error of {error:.1e}; lengthen it"
                )


def _spoil_each_other(pair: Pair, both: list[dict[str, _Fitted]]) -> bool:
    """Whether the two qubits' gates are much worse where they play at once."""
    propagator = _on_a_wire(pair)
    for first in GATE_ANGLES:
        for second in GATE_ANGLES:
            gates = both[0][first], both[1][second]
            played = zip(pair.indices, (each.rotation for each in gates), strict=True)
            together = pair_errors(propagator, *played).mean()
            if together - gates[0].error - gates[1].error > _HARMLESS_OVERLAP:
                return True
    return False


def _gate_set(gates: dict[str, _Fitted], takes_turns: bool) -> GateSet:
    rotations = {name: each.rotation for name, each in gates.items()}
    drives = [
        replace(each.partner_drive, takes_turns=takes_turns or each.is_cx)
        for each in rotations.values()
        if each.partner_drive is not None
    ]
    pulses = {name: each.pulse for name, each in rotations.items() if isinstance(each.pulse, Pulse)}
    frame = rotations["sx"].frame_frequency
    return GateSet(
        pulses["x"], pulses["sx"], frame, cx=pulses.get("cx"), partner_drives=tuple(drives)
    )
