"""A gate set's channels, for gate-level simulators."""

from __future__ import annotations

import math

import numpy as np
from qiskit.quantum_info import SuperOp

from qiskit_lowfreq import _checks
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses import fourier
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.evolution import packed_channels

_PHASES = 63  # Over 2 pi; an odd number loses nothing where the period is pi.


def channels(qubit: Qubit, gates: GateSet, *, noise: bool = True) -> dict[str, SuperOp]:
    """The one-qubit channels of "x" and "sx", each averaged over its carrier phase.

    Leaked population is counted as |1>, so the channels keep the trace. Averaging each gate on its
    own drops the correlation between the phases of successive gates, which the backend keeps.

    Example:
        >>> qubit = lf.presets.delft()
        >>> bool(lf.export.channels(qubit, lf.design_gates(qubit))["x"].is_cptp())
        True
    """
    _checks.instance("qubit", qubit, Qubit)
    _checks.instance("gates", gates, GateSet)
    model = qubit if _checks.flag("noise", noise) else qubit.without_noise()
    phases = fourier.grid(_PHASES, 2 * np.pi)
    results = {}
    for name in GATE_ANGLES:
        options = {"tolerance": 1e-9, "frame_frequency": gates.frame_frequency}
        full = packed_channels(model, getattr(gates, name), phases, "native", **options).mean(
            axis=0
        )
        levels = math.isqrt(len(full))
        entries = packing.qubit_entries(levels)
        block = full[entries][:, entries]
        block[3] += full[packing.leaked_entries(levels)][:, entries].sum(axis=0)
        results[name] = SuperOp(packing.restack(packing.unpack_channel(block)))
    return results
