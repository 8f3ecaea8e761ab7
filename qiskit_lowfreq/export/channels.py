"""The quantum channels of a gate set, for gate-level simulators such as Qiskit Aer.

Each gate is solved at pulse level on all the levels that it needs, and then reduced to two levels.
"""

from __future__ import annotations

import math
from functools import reduce

import numpy as np
from qiskit.quantum_info import SuperOp

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.export.frame_steps import check_single_gates
from qiskit_lowfreq.model.quasistatic import mean_over_offsets
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet, gate_duration
from qiskit_lowfreq.pulses.series import fourier
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.evolution import packed_channels
from qiskit_lowfreq.solvers.playing import play

_PHASES = 63  # Spread over 2 pi. With an odd number they stay distinct where the period is pi.


def channels(qubit: Qubit, gates: GateSet, *, noise: bool = True) -> dict[str, SuperOp]:
    """Compute the one-qubit channels of "x" and "sx", each averaged over its carrier phase.

    Leaked population is counted as ``|1>``, so the channels preserve the trace. Averaging each gate
    on its own drops the correlations between successive gates, of their carrier phases and of their
    quasi-static frequency offsets. `FluxoniumBackend` keeps those correlations.

    Args:
        qubit: The model of the qubit.
        gates: A gate set without predistortion or `rx`.
        noise: Whether T1, T2 and quasi-static noise act.

    Returns:
        A dictionary with a `SuperOp` of shape (4, 4) under each of the keys "x" and "sx". Each is
        the whole gate, that is, the ideal rotation together with its errors.

    Examples:
        >>> qubit = lf.presets.delft()
        >>> bool(lf.export.channels(qubit, lf.design_gates(qubit))["x"].is_cptp())
        True
    """
    checks.instance("qubit", qubit, Qubit)
    check_single_gates(gates)
    if gates.predistortion is not None:
        raise ValueError(
            "gates must have no predistortion to be channels one by one, since predistorted pulses "
            "overlap; where it undoes the line, use gates.replace(predistortion=None)"
        )
    model = qubit if checks.flag("noise", noise) else qubit.without_noise()
    phases = fourier.grid(_PHASES, 2 * np.pi)
    results = {}
    for name in GATE_ANGLES:

        def in_frame(frame: float, name: str = name) -> Array:
            return _gate_channels(model, gates.replace(frame_frequency=frame), name, phases)

        duration = gate_duration(gates, name)
        full = mean_over_offsets(model, duration, gates.frame_frequency, in_frame).mean(axis=0)
        levels = math.isqrt(len(full))
        entries = packing.qubit_entries(levels)
        block = full[entries][:, entries]
        block[3] += full[packing.leaked_entries(levels)][:, entries].sum(axis=0)
        results[name] = SuperOp(packing.restack(packing.unpack_channel(block)))
    return results


def _gate_channels(qubit: Qubit, gates: GateSet, name: str, phases: Array) -> Array:
    """Return the packed channel of a gate's one or two pulses, at each starting carrier phase."""
    spelling = gates.spelling(name)
    pulse = gates.pulse(spelling[0])
    frame = gates.frame_frequency
    if len(spelling) > 1:
        phases = np.concatenate([phases, play(pulse, phases, frame).last_phases.ravel()])
    solved = packed_channels(qubit, pulse, phases, tolerance=1e-9, frame_frequency=frame)
    return reduce(np.matmul, np.split(solved, len(spelling))[::-1])
