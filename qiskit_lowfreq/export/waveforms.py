"""Samples for a waveform generator, as arrays and as files."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.files import replacing
from qiskit_lowfreq.export.hold import warn_of_hold
from qiskit_lowfreq.scheduling.sampling import MIDDLE, sample_drive, sample_envelope, scaled
from qiskit_lowfreq.scheduling.schedule import Schedule

SAMPLES_VERSION = 1


def samples(
    schedule: Schedule,
    sample_rate: float | None = None,
    qubit: int = 0,
    *,
    full_scale: float | None = None,
    bits: int | None = None,
) -> NDArray[Any]:
    """The directly synthesised signal D / 2 pi in Hz, at the middle of each sample.

    It includes the gates' predistortion.

    Measurements and CZs are silent segments; `schedule.events` says where. For an instrument's
    length rules, schedule on its `SampleGrid` and sample at that grid's rate: padding added later
    would move the carrier phase.

    Args:
        schedule: From `backend.schedule`.
        sample_rate: Samples per second; any rate above twice the carrier's frequency. By default
            that of the schedule's grid, which is 2.4e9 unless you chose another.
        qubit: Which qubit's line.
        full_scale: The drive in Hz that the instrument's largest sample makes. With it the samples
            lie within [-1, 1], and clipping is an error.
        bits: With `full_scale`, return signed whole numbers for a converter of this many bits.

    Returns:
        A flat array over the whole schedule: in Hz, in shares of `full_scale`, or in codes.

    Warns:
        AccuracyWarning: If holding each sample would add an error above 1e-3 to a gate.

    Example:
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> schedule = lf.FluxoniumBackend(lf.presets.delft()).schedule(circuit)
        >>> lf.export.samples(schedule, full_scale=100e6, bits=16).shape
        (64,)
    """
    rate = _rate(schedule, sample_rate)
    signal = _quantised(sample_drive(schedule, rate, qubit, full_scale), full_scale, bits)
    warn_of_hold(schedule, rate, qubit)
    return signal


def envelopes(
    schedule: Schedule,
    sample_rate: float | None = None,
    qubit: int = 0,
    *,
    oscillator: float | None = None,
    full_scale: float | None = None,
    bits: int | None = None,
    carrier_at: float = MIDDLE,
) -> tuple[NDArray[Any], NDArray[Any]]:
    """I and Q such that D / 2 pi = I cos(2 pi oscillator t) + Q sin(2 pi oscillator t).

    The oscillator must have phase 0 at the schedule's start. Virtual Zs, detuning and chirp are all
    in I and Q.

    Args:
        schedule: From `backend.schedule`.
        sample_rate: Samples per second; by default that of the schedule's grid.
        qubit: Which qubit's line.
        oscillator: Its frequency in Hz; by default the gate set's frame.
        full_scale: As for `samples`.
        bits: As for `samples`.
        carrier_at: Where in a sample the instrument takes t: 0.5 in its middle, as a smooth
            oscillator does on average, or 0 at its start, as those of Zurich Instruments and
            Qblox do.

    Returns:
        The pair (I, Q), each a flat array in the unit of `samples`.
    """
    frequency = _oscillator(schedule, qubit, oscillator)
    rate = _rate(schedule, sample_rate)
    signal = scaled(sample_envelope(schedule, rate, qubit, frequency, carrier_at), full_scale)
    return _quantised(signal.real, full_scale, bits), _quantised(-signal.imag, full_scale, bits)


def save_samples(
    path: str | os.PathLike[str],
    schedule: Schedule,
    sample_rate: float | None = None,
    qubit: int = 0,
    *,
    iq: bool = False,
    **options: Any,
) -> None:
    """Write `samples`, or with `iq` the `envelopes`, to a .npz or .csv file, atomically.

    The columns are "time_s" and "drive", or "time_s", "i" and "q". The version, the unit and the
    settings are further arrays in an NPZ file, and "# key = value" lines atop a CSV file, which
    `pandas.read_csv(path, comment="#")` skips.

    Args:
        path: Its suffix chooses the format.
        schedule: From `backend.schedule`.
        sample_rate: Samples per second; by default that of the schedule's grid.
        qubit: Which qubit's line.
        iq: Whether to write the envelopes.
        **options: Further arguments of `samples` or `envelopes`.
    """
    checks.instance("path", path, str, os.PathLike)
    suffix = checks.choice("path's suffix", Path(path).suffix.lower(), (".npz", ".csv"))
    sample_rate = _rate(schedule, sample_rate)
    if checks.flag("iq", iq):
        columns = dict(zip("iq", envelopes(schedule, sample_rate, qubit, **options), strict=True))
    else:
        columns = {"drive": samples(schedule, sample_rate, qubit, **options)}
    count = len(next(iter(columns.values())))
    columns = {"time_s": (np.arange(count) + MIDDLE) / sample_rate, **columns}
    full_scale = options.get("full_scale")
    bits = options.get("bits")
    settings = {
        "version": SAMPLES_VERSION,
        "unit": f"{bits}-bit code" if bits else "full scale" if full_scale else "Hz",
        "sample_rate_hz": float(sample_rate),
        "full_scale_hz": full_scale,
        "oscillator_hz": _oscillator(schedule, qubit, options.get("oscillator")) if iq else None,
        "carrier_at": options.get("carrier_at", MIDDLE) if iq else None,
        "final_phase_rad": schedule.final_phase(qubit),
    }
    header: dict[str, Any] = {key: value for key, value in settings.items() if value is not None}
    with replacing(path) as file:
        if suffix == ".npz":
            header.update(columns)
            np.savez(file, **header)
        else:
            lines = [*(f"# {key} = {value}" for key, value in header.items()), ",".join(columns)]
            table = np.column_stack(list(columns.values()))
            np.savetxt(file, table, "%.17g", ",", header="\n".join(lines), comments="")


def _rate(schedule: Schedule, sample_rate: float | None) -> float:
    checks.instance("schedule", schedule, Schedule)
    return schedule.grid.rate if sample_rate is None else sample_rate


def _oscillator(schedule: Schedule, qubit: int, oscillator: float | None) -> float:
    checks.instance("schedule", schedule, Schedule)
    if oscillator is None:
        return schedule.frame_frequency(qubit)
    return checks.frequency("oscillator", oscillator)


def _quantised(signal: NDArray[Any], full_scale: float | None, bits: int | None) -> NDArray[Any]:
    if bits is None:
        return signal
    bits = checks.integer("bits", bits, 2, 32)
    if full_scale is None:
        raise ValueError(f"bits must come with a full_scale, got bits={bits} alone")
    return np.rint(signal * (2 ** (bits - 1) - 1)).astype(np.int16 if bits <= 16 else np.int32)
