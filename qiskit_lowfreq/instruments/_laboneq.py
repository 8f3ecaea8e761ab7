"""Turns a `Batch` into LabOne Q experiments that fit a setup's instruments, and runs them.

`zurich` holds the public functions. Its `LabBackend` uses an `Adapter` as its `play_batch`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.backend.batch import Batch
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid

ReadoutSection = Callable[[Any, str], None]

REP_DELAY = 500e-6
_DRIVE = "lowfreq_drive"
_IDLE_SHF = "lowfreq_idle_shf"
# LabOne Q has one class for all its errors, so only the text tells that a program is too large.
_TOO_LARGE = "resource limitation exceeded"


def sample_grid(setup: Any) -> SampleGrid:
    """Return the `SampleGrid` of the HDAWG in a setup, on which circuits must be scheduled.

    Args:
        setup: A LabOne Q `DeviceSetup`.

    Returns:
        A grid with the HDAWG's length rules. Its rate is 2.4 GS/s, or 2.0 GS/s if the setup also
        has an SHF instrument.

    Examples:
        >>> from laboneq.simple import HDAWG, DeviceSetup, create_connection
        >>> setup = DeviceSetup("lab")
        >>> setup.add_dataserver(host="localhost", port="8004")
        >>> setup.add_instruments(HDAWG("awg", address="dev8001", device_options="HDAWG8/MF/ME"))
        >>> drive = create_connection(to_signal="q0/drive", ports="SIGOUTS/0", type="rf")
        >>> setup.add_connections("awg", drive)
        >>> lf.instruments.zurich.sample_grid(setup) == lf.SampleGrid.hdawg()
        True
    """
    laboneq = import_laboneq()
    checks.instance("setup", setup, laboneq.DeviceSetup)
    own = SampleGrid.hdawg()
    return SampleGrid(2e9, own.multiple, own.minimum) if _shf_instruments(setup) else own


class Adapter:
    """A `play_batch` function that runs each batch through a LabOne Q session.

    The session is stored as `__self__`, where `Instrument` looks for a method's owner. All backends
    of one session therefore share a lock.
    """

    def __init__(
        self,
        session: Any,
        setup: Any,
        drive: str | Sequence[str],
        readout: ReadoutSection | Sequence[ReadoutSection] | None,
        signals: Mapping[str, str] | None,
        acquisition: str,
    ) -> None:
        laboneq = import_laboneq()
        checks.instance("setup", setup, laboneq.DeviceSetup)
        self.channels = channels_of(drive)
        drives = checks.one_or_many("drive", drive, str)
        if len(set(drives)) < len(drives):
            raise ValueError(f"drive must list different signals, got {drive}")
        # The names of a single qubit's drive and handles have no suffix.
        self._suffixes = [f"_q{index}" for index in range(len(drives))] if self.channels else [""]
        self._drives = [_DRIVE + suffix for suffix in self._suffixes]
        self._readouts = _checked_readouts(readout, len(drives))
        self.__self__ = session
        self._setup = setup
        self._acquisition = checks.choice(
            "acquisition", acquisition, ["DISCRIMINATION", "INTEGRATION", "SPECTROSCOPY"]
        )
        self._signals = {
            name: logical_signal("signals", setup, path) for name, path in (signals or {}).items()
        }
        for name, path in zip(self._drives, drives, strict=True):
            self._signals[name] = logical_signal("drive", setup, path)
        self._check_drives()

    def __call__(self, batch: Batch) -> Iterator[NDArray[Any]]:
        # The user may have changed the setup since the backend was made.
        check_rate("the backend's sample rate", batch.sample_rate, sample_grid(self._setup))
        self._check_drives()
        return self._play(batch)

    def _play(self, batch: Batch) -> Iterator[NDArray[Any]]:
        """Yield each sequence's shots. A batch is halved until the compiler accepts its parts.

        Only the compiler knows how many instructions and command-table entries a batch takes with
        the user's readout. It refuses before anything is played, so no shot is lost or repeated.
        """
        try:
            results = self.__self__.run(self.experiment(batch))
        except Exception as error:
            if _TOO_LARGE not in str(error) or len(batch.sequences) == 1:
                raise
        else:
            yield from self._shots(batch, results)
            return
        middle = len(batch.sequences) // 2
        yield from self._play(replace(batch, sequences=batch.sequences[:middle]))
        yield from self._play(replace(batch, sequences=batch.sequences[middle:]))

    def _shots(self, batch: Batch, results: Any) -> Iterator[NDArray[Any]]:
        if errors := getattr(results, "execution_errors", None):
            raise RuntimeError(f"LabOne Q reported {errors}")
        for index, sequence in enumerate(batch.sequences):
            values = self._acquired(results, f"shot_{index}")
            if batch.options.get("post_select"):
                values = np.stack([self._acquired(results, f"first_{index}"), values], axis=1)
            values = values[: sequence.shots]
            yield values.real if self._acquisition == "DISCRIMINATION" else values + 0j

    def _acquired(self, results: Any, handle: str) -> NDArray[Any]:
        """One measurement's shots, of shape (shots,) or, for a list of drives, (shots, qubits)."""
        by_qubit = [np.ravel(results.get_data(handle + suffix)) for suffix in self._suffixes]
        return np.transpose(by_qubit) if self.channels else by_qubit[0]

    def experiment(self, batch: Batch) -> Any:
        """Return the batch as one LabOne Q `Experiment`, with its signals mapped."""
        laboneq = import_laboneq()
        rep_delay = batch.options.get("rep_delay", REP_DELAY)
        rep_delay = checks.between("rep_delay (in seconds)", rep_delay, 0, 1)
        signal_map = {**self._signals, **self._idle_shf_signal()}
        signals = [laboneq.ExperimentSignal(name) for name in signal_map]
        built = laboneq.Experiment(uid="lowfreq", signals=signals)
        built.set_signal_map(signal_map)
        pulses = [
            [
                laboneq.pulse_library.sampled_pulse(row, uid=f"wave_{index}{suffix}")
                for row, suffix in zip(np.atleast_2d(waveform), self._suffixes, strict=True)
            ]
            for index, waveform in enumerate(batch.waveforms)
        ]
        with built.acquire_loop_rt(
            count=max(sequence.shots for sequence in batch.sequences),
            averaging_mode=laboneq.AveragingMode.SINGLE_SHOT,
            acquisition_type=laboneq.AcquisitionType[self._acquisition],
        ):
            for index, sequence in enumerate(batch.sequences):
                if batch.options.get("post_select"):
                    self._measure(built, f"first_{index}")
                # Padding to the other instruments' grid goes before the pulses, where it is idle.
                with built.section(f"pulses_{index}", alignment=laboneq.SectionAlignment.RIGHT):
                    clock = 0
                    for first, waveform in sequence.plays:
                        self._wait(built, (first - clock) / batch.sample_rate)
                        for drive, pulse in zip(self._drives, pulses[waveform], strict=True):
                            built.play(drive, pulse)
                        clock = first + batch.waveforms[waveform].shape[-1]
                    self._wait(built, (sequence.length - clock) / batch.sample_rate)
                    self._reserve(built)
                self._measure(built, f"shot_{index}")
                with built.section(f"rest_{index}"):
                    self._wait(built, rep_delay)
        return built

    def _idle_shf_signal(self) -> dict[str, Any]:
        """Return one more signal to map, if the setup has an SHF instrument that is not used.

        The controller clocks the HDAWG at 2.0 GS/s beside any SHF instrument, but the compiler
        counts only those that the experiment uses. It would make every wait a fifth too long.
        """
        shf = _shf_instruments(self._setup)
        if not shf or any(_instrument_uid(each) in shf for each in self._signals.values()):
            return {}
        usable = [
            signal
            for signal in _logical_signals(self._setup).values()
            if _instrument_uid(signal) in shf and signal.local_oscillator is not None
        ]
        if not usable:
            raise ValueError(
                f"setup must have a signal with a local oscillator on {' or '.join(shf)}, or "
                "LabOne Q would compile the waits for the wrong sample rate, got none; calibrate "
                "one, or take the instrument out of the setup"
            )
        inputs = [signal for signal in usable if signal.direction.name == "IN"]
        return {_IDLE_SHF: (inputs or usable)[0]}  # An input sends nothing to the device.

    def _measure(self, built: Any, handle: str) -> None:
        if self._readouts:
            with built.section(f"measure_{handle}"):
                self._reserve(built)  # This puts it between the pulses before and after.
                for readout, suffix in zip(self._readouts, self._suffixes, strict=True):
                    readout(built, handle + suffix)

    def _reserve(self, built: Any) -> None:
        for drive in self._drives:
            built.reserve(drive)

    def _wait(self, built: Any, seconds: float) -> None:
        if seconds > 0:
            for drive in self._drives:
                built.delay(drive, seconds)

    def _check_drives(self) -> None:
        for name in self._drives:
            self._check_drive(self._signals[name])

    def _check_drive(self, drive: Any) -> None:
        channel = drive.physical_channel
        instrument = self._setup.instrument_by_uid(_instrument_uid(drive))
        if not isinstance(instrument, import_laboneq().HDAWG) or channel.type.name != "RF_CHANNEL":
            raise ValueError(f'drive must be an "rf" signal of an HDAWG, got {channel.uid}')
        if drive.oscillator is not None:
            raise ValueError(
                f"drive must have no oscillator, since the samples hold the carrier, got one at "
                f"{drive.oscillator.frequency} Hz"
            )


def channels_of(drive: str | Sequence[str]) -> int | None:
    """Return the number of drives in a list, or None for a single one that is not in a list."""
    return len(drive) if isinstance(drive, list | tuple) else None


def _checked_readouts(readout: Any, count: int) -> tuple[ReadoutSection, ...]:
    if readout is None:
        return ()
    if count > 1 and callable(readout):
        raise TypeError(f"readout must be a list with one function for each of {count} drives")
    readouts = checks.for_each_qubit("readout", readout, count, object)
    if not all(map(callable, readouts)):
        raise TypeError(f"readout must be a function of (experiment, handle), got {readout!r}")
    return readouts


def _shf_instruments(setup: Any) -> list[str]:
    """Return the uids of the setup's SHF instruments."""
    laboneq = import_laboneq()
    kinds = (laboneq.SHFQA, laboneq.SHFQC, laboneq.SHFSG)
    return [instrument.uid for instrument in setup.instruments if isinstance(instrument, kinds)]


def _instrument_uid(signal: Any) -> str:
    return signal.physical_channel.uid.split("/")[0]


def _logical_signals(setup: Any) -> dict[str, Any]:
    return {
        signal.uid: signal
        for group in setup.logical_signal_groups.values()
        for signal in group.logical_signals.values()
    }


def logical_signal(name: str, setup: Any, path: str) -> Any:
    """Return the setup's signal at a path such as "q0/drive". An error calls it `name`."""
    known = _logical_signals(setup)
    return known[checks.choice(name, path, known)]


def check_rate(name: str, rate: float, grid: SampleGrid) -> None:
    """Refuse a sample rate that is not the grid's."""
    if rate != grid.rate:
        raise ValueError(
            f"{name} must be this setup's {grid.rate:g} samples/s, got {rate:g}; LabOne Q would "
            "play the samples at the wrong speed with no warning. Use zurich.sample_grid(setup)"
        )


def import_laboneq() -> Any:
    """Return `laboneq.simple`, or raise an ImportError that says how to install it."""
    try:
        from laboneq import simple
    except ImportError as error:
        raise ImportError(
            'LabOne Q needs its extra: pip install ".[zurich]" in a clone of qiskit-lowfreq'
        ) from error
    return simple
