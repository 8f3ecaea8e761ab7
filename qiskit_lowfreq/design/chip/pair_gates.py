"""The gate sets of a coupled pair: chooses the gates' lengths, and whether they may overlap.

`pair_fit` fits each gate at one length, and judges it on converged levels.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.compiled import thread_map
from qiskit_lowfreq.design.chip.pair_fit import CHECK_PHASES, PairGate, fit_pair_gate, wires
from qiskit_lowfreq.metrics.fidelity import ideal_gate, unitary_error
from qiskit_lowfreq.metrics.gate_error import propagator_for
from qiskit_lowfreq.metrics.gate_set_error import joint_idle_error
from qiskit_lowfreq.model.chip.pair import Pair
from qiskit_lowfreq.model.timing import default_duration, in_whole_blocks
from qiskit_lowfreq.pulses.gate_definition import define
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.solvers.line.through_line import columns_through

_USUAL_CX = 4 / 3  # The usual length of a CX, over the default length of the slower qubit's gates.
_LENGTHS = 2 ** (np.arange(-6, 9) / 4)  # The lengths to try, over the usual one.
# The usual length is kept unless another lowers the total error to less than this share. A shorter
# gate needs a stronger drive, and is less tolerant of a device that differs from its model.
_WORTH_A_CHANGE = 0.75
_PERIODS = (1, 50)
_AIM = 1e-6  # A coherent error that is not worth lowering by a longer gate.
_POOR = 1e-5
_POOR_CX = 1e-3  # No CX is kept beyond this.
_HARMLESS_OVERLAP = 2e-5


class _Fitted(NamedTuple):
    """A gate, its coherent error at the worst carrier phase, and how large that error may be."""

    rotation: Rotation
    error: float
    tolerable: float = _POOR

    @property
    def is_poor(self) -> bool:
        return self.error > self.tolerable


def design_pair(
    pair: Pair, durations: Sequence[float | None], cx_duration: float | None
) -> dict[int, GateSet]:
    """Design the X, SX and CX of a coupled pair on perfect wires, and warn of poor ones.

    Args:
        pair: The device. Its noise matters only where a length is to be chosen.
        durations: Of each qubit's X and SX in seconds, or None for nearly the least total error.
        cx_duration: Of the CX in seconds, or None for nearly the least total error.

    Returns:
        The two qubits' gate sets, by their indices on the chip. A CX is in its target's set.
    """
    for name, given in [*(("duration", each) for each in durations), ("cx_duration", cx_duration)]:
        if given is not None:
            periods = checks.duration(name, given) * min(pair.frequencies)
            rule = f"{name}, in Larmor periods of a pair's slower qubit,"
            checks.between(rule, periods, *_PERIODS)

    def design(position: int) -> dict[str, _Fitted]:
        gates = _designed(pair, position, list(GATE_ANGLES), durations[position])
        return gates | _designed(pair, position, ["cx"], cx_duration)

    both = thread_map(design, range(2))
    _drop_the_poorer_cx(both)
    _warn_of_poor_gates(pair, both)
    takes_turns = _spoil_each_other(_without_noise(pair), both)
    return {
        index: _gate_set(gates, takes_turns)
        for index, gates in zip(pair.indices, both, strict=True)
    }


def _designed(
    pair: Pair, position: int, names: list[str], duration: float | None
) -> dict[str, _Fitted]:
    """The named gates of one qubit, at the given length or at the best one. Empty if none fits."""
    quiet = _without_noise(pair)

    def gates_at(length: float) -> dict[str, _Fitted]:
        found = {name: _fitted(PairGate(quiet, position, name, length)) for name in names}
        gates = {name: each for name, each in found.items() if each is not None}
        return gates if len(gates) == len(names) else {}

    if duration is not None:
        return gates_at(duration)
    is_cx = names == ["cx"]
    decohering = pair.qubits if is_cx else pair.qubits[position : position + 1]

    def noise_error(length: float) -> float:
        return joint_idle_error(decohering, length)

    def coherent_error(length: float) -> float:
        return max((each.error for each in gates_at(length).values()), default=math.inf)

    slowest = min(pair.frequencies)
    usual = in_whole_blocks((_USUAL_CX if is_cx else 1) * default_duration(slowest))
    best = _best_length(usual, _PERIODS[0] / slowest, noise_error, coherent_error)
    # Where the length is the best one, only an error above that of T1 and T2 is worth a warning.
    tolerable = max(_POOR, noise_error(best))
    return {name: each._replace(tolerable=tolerable) for name, each in gates_at(best).items()}


def _best_length(
    usual: float,
    shortest: float,
    noise_error: Callable[[float], float],
    coherent_error: Callable[[float], float],
) -> float:
    """A length in seconds whose total error is within a third of the least.

    The noise's error grows with the length, and the coherent error mostly falls. Each coherent
    error costs a fit, so a length is passed over where its noise alone rules it out.
    """

    def total_error(length: float) -> float:
        return noise_error(length) + max(coherent_error(length), _AIM)

    lengths = sorted({in_whole_blocks(factor * usual) for factor in _LENGTHS.tolist()})
    shorter = [length for length in reversed(lengths) if shortest <= length < usual]
    longer = [length for length in lengths if length > usual]
    best = usual
    to_beat = _WORTH_A_CHANGE * total_error(usual)
    for length in shorter:
        if noise_error(length) + _AIM >= to_beat:
            continue
        if total_error(length) < to_beat:
            best, to_beat = length, total_error(length)
        elif coherent_error(length) >= to_beat:
            break
    for length in longer:
        if noise_error(length) + _AIM < to_beat and total_error(length) < to_beat:
            best, to_beat = length, total_error(length)
    return best


def _without_noise(pair: Pair) -> Pair:
    first, second = (qubit.without_noise() for qubit in pair.qubits)
    return replace(pair, qubits=(first, second))


@lru_cache(maxsize=256)
def _fitted(gate: PairGate) -> _Fitted | None:
    best = fit_pair_gate(gate)
    if best is None or (gate.name == "cx" and best.error >= _POOR_CX):
        return None
    return _Fitted(best.gate, best.error)


def _drop_the_poorer_cx(both: list[dict[str, _Fitted]]) -> None:
    """Where one direction is good and the other is not, Qiskit can turn the good one round."""
    if any("cx" in gates and not gates["cx"].is_poor for gates in both):
        for gates in both:
            if "cx" in gates and gates["cx"].is_poor:
                del gates["cx"]


def _warn_of_poor_gates(pair: Pair, both: list[dict[str, _Fitted]]) -> None:
    without_cx = [
        index for index, gates in zip(pair.indices, both, strict=True) if "cx" not in gates
    ]
    if len(without_cx) == 1:
        checks.warn(
            f"qubits {pair.indices} get no CX with the target {without_cx[0]}, since no good one "
            "was found. transpile turns the other direction round with one-qubit gates; a longer "
            "cx_duration may give both"
        )
    elif without_cx:
        checks.warn(
            f"qubits {pair.indices} get no CX: no drive at their frequencies was found that makes "
            "one, as their states hardly mix or cx_duration is too short. A FluxoniumBackend joins "
            "them by its gate-level CZ, whose length and error you supply"
        )
    for index, gates in zip(pair.indices, both, strict=True):
        for name, gate in gates.items():
            if gate.is_poor:
                checks.warn(
                    f"the {name} of {gate.rotation.pulse.duration * 1e9:.4g} ns on qubit {index} "
                    f"of a coupled pair stays poor, with an error of {gate.error:.1e}; lengthen it"
                )


def _spoil_each_other(pair: Pair, both: list[dict[str, _Fitted]]) -> bool:
    """Whether the two qubits' gates are much worse where they play at once."""
    cluster = pair._cluster
    # The two carriers run through their phases at different paces, so their difference varies too.
    phases = np.array([CHECK_PHASES, 2 * CHECK_PHASES])
    for first, second in itertools.product(GATE_ANGLES, repeat=2):
        fitted = both[0][first], both[1][second]
        gates = list(map(define, [each.rotation for each in fitted], pair.indices))
        engine = propagator_for(cluster, wires(pair), gates, overlapping=True).engine
        assert engine is not None
        one, other = (ideal_gate(pair.indices, each.qubits, each.rotation.angle) for each in gates)
        together = unitary_error(
            columns_through(cluster, engine, gates, phases), one @ other
        ).mean()
        if together - fitted[0].error - fitted[1].error > _HARMLESS_OVERLAP:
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
