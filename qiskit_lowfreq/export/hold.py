"""Warns where a DAC that holds each sample would spoil a schedule's gates.

A zero-order hold weakens the carrier and adds images of it around each multiple of the sample rate.
The exports call this check, since gates that were designed for a smooth signal allow for neither.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.metrics.fidelity import rx, unitary_error
from qiskit_lowfreq.model.chip.cluster import Cluster
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.signal_chain import Converter, SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_definition import alone
from qiskit_lowfreq.pulses.phase_resolved import peak_drive
from qiskit_lowfreq.pulses.rotation import Rotation
from qiskit_lowfreq.scheduling.schedule import Schedule
from qiskit_lowfreq.solvers.comparison import leakage
from qiskit_lowfreq.solvers.convergence import PROBE_PHASES
from qiskit_lowfreq.solvers.line.through_line import columns_through, quiet_engine

_SPOILT = 1e-3  # The added error at which a gate counts as poor.
_AIM = 2e-3  # For the amplitudes, which is enough to tell.
_CHECKED_GATES = 2


def warn_of_hold(schedule: Schedule, rate: float, qubit: int) -> None:
    """Simulate the strongest gates as held samples, on the backend's model and line if known."""
    pulses = schedule._own_pulses(qubit)
    # A family stands here as its pulse at the largest angle that is played.
    rotations = [
        rotation.at(float(pulses.angles[pulses.indices == index].max()))
        for index, rotation in enumerate(pulses.rotations)
    ]
    model, line = schedule._devices[qubit] if schedule._devices else (None, DriveLine())
    strongest = sorted(rotations, key=lambda each: -peak_drive(each.played, each.frame_frequency))
    for rotation in strongest[:_CHECKED_GATES]:
        device = model or Qubit.two_level(rotation.frame_frequency)
        own_half = alone(rotation).rotation
        added, leaked = _added_errors(device.without_noise(), line, own_half, rate)
        # Half of a pair's gate is far from its rotation, so only its leakage can be judged.
        added = max(added, leaked)
        if added < _SPOILT:
            continue
        if leaked > added / 2:
            cause = "an image of the signal meets an upper transition; add a low-pass filter"
        else:
            cause = "the hold's droop and images distort it; design it with converter= and line="
        checks.warn(
            f"holding each sample at {rate:g} samples/s adds an error of {added:.0e} to a gate, "
            f"since {cause}, or choose another rate"
        )
        return


@lru_cache(maxsize=64)
def _added_errors(
    qubit: Qubit, line: DriveLine, rotation: Rotation, rate: float
) -> tuple[float, float]:
    """The held gate's error less twice the smooth one's, and the leakage that the hold adds."""
    figures = []
    for converter in (None, Converter(rate)):
        chain = SignalChain(qubit.frequency, line, converter)
        engine = quiet_engine(qubit, chain, rotation, rate, _AIM)
        columns = columns_through(
            Cluster.alone(qubit), engine, [alone(rotation)], PROBE_PHASES[None]
        )
        figures.append([unitary_error(columns, rx(rotation.angle)).mean(), leakage(columns).mean()])
    (smooth_error, smooth_leakage), (held_error, held_leakage) = np.array(figures).tolist()
    return held_error - 2 * smooth_error, held_leakage - smooth_leakage
