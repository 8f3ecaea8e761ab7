"""Samples of a schedule for a waveform generator, as arrays and as files.

`scheduling.sampling` computes the signal. This module adds the public arguments, the rounding to
DAC codes and the file formats.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.files import replacing
from qiskit_lowfreq.export.hold import warn_of_hold
from qiskit_lowfreq.scheduling.sampling import (
    MIDDLE,
    UNNAMED_PORT,
    chosen_port,
    sample_drive,
    sample_envelope,
    scaled,
)
from qiskit_lowfreq.scheduling.schedule import Schedule

# A file takes the oldest version that can hold it.
_ONE_PORT_VERSION = 1
_MANY_PORTS_VERSION = 2


def samples(
    schedule: Schedule,
    sample_rate: float | None = None,
    qubit: int = UNNAMED_PORT,
    *,
    full_scale: float | None = None,
    bits: int | None = None,
) -> NDArray[Any]:
    """Sample one qubit's drive, carrier included, for an instrument that synthesises it directly.

    Sample k is the drive D / 2 pi at the time ``(k + 0.5) / sample_rate``, with the gates'
    predistortion applied. The drive is zero during measurements and CZs, whose times are in
    `schedule.events`.

    To meet an instrument's length rules, schedule on its `SampleGrid` and sample at that grid's
    rate. Padding that is added later would shift the carrier phase of the pulses after it.

    Args:
        schedule: A `Schedule` from `backend.schedule`.
        sample_rate: Samples per second; any rate above twice the signal's highest frequency. By
            default it is that of the schedule's grid, which is 2.4e9 unless you chose another.
        qubit: The index of the port to sample; by default 0, with a warning if others play too.
        full_scale: The drive in Hz that the instrument's largest sample makes. With it the samples
            lie within [-1, 1], and clipping is an error.
        bits: With `full_scale`, return the signed integer codes of a DAC with this many bits.

    Returns:
        An array of shape (samples,) that covers the whole schedule. It is in Hz, or in fractions of
        `full_scale` if that is given, or in DAC codes if `bits` is given too.

    Warns:
        AccuracyWarning: If holding each sample would add an error above 1e-3 to a gate.

    Examples:
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> schedule = lf.FluxoniumBackend(lf.presets.delft()).schedule(circuit)
        >>> lf.export.samples(schedule, full_scale=100e6, bits=16).shape
        (64,)
    """
    qubit = chosen_port(schedule, qubit)
    rate = _rate(schedule, sample_rate)
    signal = _quantised(sample_drive(schedule, rate, qubit, full_scale), full_scale, bits)
    warn_of_hold(schedule, rate, qubit)
    return signal


def envelopes(
    schedule: Schedule,
    sample_rate: float | None = None,
    qubit: int = UNNAMED_PORT,
    *,
    oscillator: float | None = None,
    full_scale: float | None = None,
    bits: int | None = None,
    carrier_at: float = MIDDLE,
) -> tuple[NDArray[Any], NDArray[Any]]:
    r"""Sample one qubit's drive as I and Q, for an instrument whose oscillator makes the carrier.

    For an oscillator of frequency f, with phase 0 at the schedule's start, the drive is

    .. math::

        D(t) / 2 \pi = I(t) \cos(2 \pi f t) + Q(t) \sin(2 \pi f t).

    I and Q include the virtual Z rotations, the detuning, the chirp and any predistortion.
    One that undoes an amplifier is refused, since it adds harmonics of the carrier.

    Args:
        schedule: A `Schedule` from `backend.schedule`.
        sample_rate: Samples per second; by default that of the schedule's grid.
        qubit: As for `samples`.
        oscillator: The frequency f in Hz; by default the gate set's frame frequency.
        full_scale: As for `samples`.
        bits: As for `samples`.
        carrier_at: Where in a sample the instrument takes the oscillator's phase, as a fraction of
            the sample. Use 0.5, the middle, for an analogue oscillator. Use 0, the start, for the
            digital ones of Zurich Instruments and Qblox.

    Returns:
        The pair (I, Q). Each is a real array of shape (samples,), in the unit that `samples` uses.

    Examples:
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> schedule = lf.FluxoniumBackend(lf.presets.delft()).schedule(circuit)
        >>> i, q = lf.export.envelopes(schedule)
        >>> i.shape, q.shape
        ((64,), (64,))
    """
    qubit = chosen_port(schedule, qubit)
    frequency = _oscillator(schedule, qubit, oscillator)
    rate = _rate(schedule, sample_rate)
    signal = scaled(sample_envelope(schedule, rate, qubit, frequency, carrier_at), full_scale)
    return _quantised(signal.real, full_scale, bits), _quantised(-signal.imag, full_scale, bits)


def save_samples(
    path: str | os.PathLike[str],
    schedule: Schedule,
    sample_rate: float | None = None,
    qubit: int = UNNAMED_PORT,
    *,
    iq: bool = False,
    **options: Any,
) -> None:
    """Write the `samples` or the `envelopes` of a schedule to a .npz or .csv file, atomically.

    The columns are "time_s" and "drive", or "time_s", "i" and "q". The times are those of the
    samples' middles. The format's version, the unit and the settings are further arrays in an NPZ
    file. In a CSV file they are "# key = value" lines at the top, which
    ``pandas.read_csv(path, comment="#")`` skips.

    The file holds every port of the schedule, unless one is named. The columns and settings of the
    ports after port 0 end in their index, as in "drive_1".

    Args:
        path: The file to write. Its suffix chooses the format.
        schedule: A `Schedule` from `backend.schedule`.
        sample_rate: Samples per second; by default that of the schedule's grid.
        qubit: The index of the only port to write. Leave it out to write them all.
        iq: Whether to write the `envelopes` in place of the `samples`.
        **options: Further arguments of `samples` or `envelopes`. `full_scale` and `oscillator` may
            be lists, with an entry for each port that is written.

    Examples:
        >>> gates = lf.GateSet.rwa(100e6, 20e-9)
        >>> backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6), gates)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> lf.export.save_samples("x.npz", backend.schedule(circuit))
        >>> with np.load("x.npz") as saved:
        ...     saved["drive"].shape
        (48,)
    """
    checks.instance("path", path, str, os.PathLike)
    suffix = checks.choice("path's suffix", Path(path).suffix.lower(), (".npz", ".csv"))
    sample_rate = _rate(schedule, sample_rate)
    iq = checks.flag("iq", iq)
    ports = range(max(schedule.num_qubits, 1)) if qubit is UNNAMED_PORT else [qubit]
    by_port = {
        name: checks.for_each_qubit(name, options[name], len(ports), object)
        for name in ("full_scale", "oscillator")
        if name in options
    }
    columns: dict[str, Any] = {}
    header: dict[str, Any] = {"version": _MANY_PORTS_VERSION if ports[1:] else _ONE_PORT_VERSION}
    for index, port in enumerate(ports):
        own_options = options | {name: values[index] for name, values in by_port.items()}
        signals, settings = _port_contents(schedule, sample_rate, port, iq, own_options)
        ending = f"_{port}" if index else ""
        columns |= {name + ending: signal for name, signal in signals.items()}
        header |= {name + ending: value for name, value in settings.items()}
    count = len(next(iter(columns.values())))
    columns = {"time_s": (np.arange(count) + MIDDLE) / sample_rate, **columns}
    with replacing(path) as file:
        if suffix == ".npz":
            header.update(columns)
            np.savez(file, **header)
        else:
            lines = [*(f"# {key} = {value}" for key, value in header.items()), ",".join(columns)]
            table = np.column_stack(list(columns.values()))
            np.savetxt(file, table, "%.17g", ",", header="\n".join(lines), comments="")


def _port_contents(
    schedule: Schedule, rate: float, port: int, iq: bool, options: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the columns and the settings that a file holds for one port."""
    if iq:
        columns = dict(zip("iq", envelopes(schedule, rate, port, **options), strict=True))
    else:
        columns = {"drive": samples(schedule, rate, port, **options)}
    full_scale = options.get("full_scale")
    bits = options.get("bits")
    settings = {
        "unit": f"{bits}-bit code" if bits else "full scale" if full_scale else "Hz",
        "sample_rate_hz": float(rate),
        "full_scale_hz": full_scale,
        "oscillator_hz": _oscillator(schedule, port, options.get("oscillator")) if iq else None,
        "carrier_at": options.get("carrier_at", MIDDLE) if iq else None,
        "final_phase_rad": schedule.final_phase(port),
    }
    return columns, {name: value for name, value in settings.items() if value is not None}


def _rate(schedule: Schedule, sample_rate: float | None) -> float:
    checks.instance("schedule", schedule, Schedule)
    return schedule.grid.rate if sample_rate is None else sample_rate


def _oscillator(schedule: Schedule, qubit: int, oscillator: float | None) -> float:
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
