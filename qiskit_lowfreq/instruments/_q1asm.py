"""Writes the plays of envelopes as Q1ASM, within the limits of a QCM's sequencers."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from qiskit_lowfreq._utils.types import ComplexArray

RATE = 1e9  # So a sample is a nanosecond.
# The limits of one sequencer. Its times are in ns.
_MOST_INSTRUCTIONS = 16384
_MOST_SAMPLES = 16384
_MOST_WAVEFORMS = 1024
_LONGEST_WAIT = 65532  # The largest multiple of 4 in 16 bits.
SHORTEST_PLAY = 12  # The processor's time for a phase step and a play.
OPENING = 100  # From the sync to the schedule's start. It lets the processor get ahead.
_PHASE_STEPS = 10**9  # The oscillator's phase has this many steps in a full turn.
_CODES = 2**15  # The DAC's steps from zero to full scale, at 16 bits.
_MODULATION_GAIN = math.sqrt(0.5)


class Play(NamedTuple):
    """One use of an envelope, which starts at the sample `first`.

    Its signal in Hz is Re[envelope exp(i (oscillator phase + 2 pi turns))].
    """

    first: int
    turns: float
    envelope: ComplexArray


def assign_sequencers(plays: list[Play]) -> list[list[Play]]:
    """Return the plays of each sequencer, giving each play to the first sequencer that is free."""
    lanes: list[list[Play]] = []
    for play in sorted(plays, key=lambda each: each.first):
        for lane in lanes:
            if lane[-1].first + max(len(lane[-1].envelope), SHORTEST_PLAY) <= play.first:
                lane.append(play)
                break
        else:
            lanes.append([play])
    return lanes or [[]]


def sequence_for(
    plays: list[Play], frequency: float, full_scale: float, shots: int, end: int, context: str
) -> dict[str, Any]:
    """Return one sequencer's program and waveforms.

    `end` is the length of a shot in ns. `context` is added to the error if they do not fit.
    """
    times = [OPENING + play.first for play in plays] + [end]
    lines = [f"move {shots},R0", "shot: wait_sync 4", "reset_ph", *_timed("upd_param ", times[0])]
    waveforms: dict[str, Any] = {}
    indices: dict[bytes, int] = {}
    phase = 0
    for play, time, following in zip(plays, times, times[1:], strict=False):
        key = play.envelope.tobytes()
        if key not in indices:
            indices[key] = len(waveforms)
            for part in _codes(play.envelope, full_scale):
                waveforms[f"wave_{len(waveforms)}"] = {"data": part, "index": len(waveforms)}
        # The oscillator starts at the sync. Each step is a difference of rounded phases, so the
        # rounding errors do not accumulate.
        wanted = round((play.turns - frequency / RATE * OPENING) % 1 * _PHASE_STEPS)
        lines.append(f"set_ph_delta {(wanted - phase) % _PHASE_STEPS}")
        lines += _timed(f"play {indices[key]},{indices[key] + 1},", following - time)
        phase = wanted
    lines += ["loop R0,@shot", "stop"]
    text = "\n".join(lines) + "\n"

    samples = sum(len(waveform["data"]) for waveform in waveforms.values())
    for name, size, most in [
        ("instructions", count_instructions(text), _MOST_INSTRUCTIONS),
        ("waveforms", len(waveforms), _MOST_WAVEFORMS),
        ("waveform samples", samples, _MOST_SAMPLES),
    ]:
        if size > most:
            raise ValueError(
                f"schedule must need at most {most} {name} on a sequencer, got {size}{context}"
            )
    return {"waveforms": waveforms, "weights": {}, "acquisitions": {}, "program": text}


def count_instructions(text: str) -> int:
    """Count a program's instructions in memory. Version 2 of Q1ASM assembles a `loop` into two."""
    return text.count("\n") + text.count("loop ")


def _timed(instruction: str, duration: int) -> list[str]:
    """Return Q1ASM lines that last `duration` ns, with waits if one instruction cannot."""
    pieces = math.ceil(duration / _LONGEST_WAIT)
    lengths = [duration // pieces + (index < duration % pieces) for index in range(pieces)]
    return [f"{instruction}{lengths[0]}", *(f"wait {length}" for length in lengths[1:])]


def _codes(envelope: ComplexArray, full_scale: float) -> list[list[float]]:
    """Return the I and Q samples as fractions of full scale, rounded to the DAC's levels."""
    needed = np.abs(envelope).max() / _MODULATION_GAIN * _CODES / (_CODES - 1)
    if needed > full_scale:
        raise ValueError(
            f"full_scale must be at least {needed:.6g} Hz, sqrt(2) times the peak, or it would "
            f"clip, got {full_scale:g}"
        )
    shares = np.round(envelope / (_MODULATION_GAIN * full_scale) * _CODES) / _CODES
    return [shares.real.tolist(), shares.imag.tolist()]
