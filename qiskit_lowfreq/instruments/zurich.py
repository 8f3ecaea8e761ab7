"""LabOne Q experiments for a Zurich Instruments HDAWG. They need the extra "zurich".

`experiment` builds one experiment for you to run, and `backend` makes a `LabBackend` that runs its
jobs through your session. `EmulatedSession` tries either without instruments. The samples include
the carrier, so no oscillator of the instrument is used.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.backend.batch import UnpackedSequence, UploadLimits, pack
from qiskit_lowfreq.backend.lab import LabBackend
from qiskit_lowfreq.backend.virtual_lab import VirtualLab
from qiskit_lowfreq.export.hold import warn_of_hold
from qiskit_lowfreq.instruments._laboneq import (
    REP_DELAY,
    Adapter,
    ReadoutSection,
    channels_of,
    check_rate,
    import_laboneq,
    logical_signal,
    sample_grid,
)
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.scheduling.sampling import UNNAMED_PORT, chosen_port
from qiskit_lowfreq.scheduling.schedule import Schedule
from qiskit_lowfreq.scheduling.timeline import only_final_measurements

__all__ = ["EmulatedSession", "backend", "experiment", "sample_grid"]

# Half of an HDAWG's 64 MSa, since two channels share a core, and well within its 16,384
# instructions. An SHFQA keeps 2^19 results, and post-selection takes two a shot. All sequences
# share one loop, so each can be played once more than it asks. The other limits depend on the
# user's readout, so the adapter leaves them to LabOne Q's compiler.
_LIMITS = UploadLimits(samples=2**25, sequences=1000, plays=2000, shots=2**18 - 1000)
_START_MARGIN = 2e-6  # The instruments start a little after the simulator's clock does.
_SNIPPET = 1e-3  # Seconds of emulated output in memory at once.


def experiment(
    schedules: Schedule | Sequence[Schedule],
    setup: Any,
    drive: str | Sequence[str],
    full_scale: float | Sequence[float],
    *,
    readout: ReadoutSection | Sequence[ReadoutSection] | None = None,
    signals: Mapping[str, str] | None = None,
    acquisition: str = "DISCRIMINATION",
    shots: int = 1,
    rep_delay: float = REP_DELAY,
    qubit: int = UNNAMED_PORT,
) -> Any:
    """Build a LabOne Q `Experiment` that plays each schedule in turn.

    All drives are measured together, once the last measurement is due and the last pulse has ended.

    Args:
        schedules: One or more from ``backend.schedule(circuit, grid=sample_grid(setup))``.
        setup: Your `DeviceSetup`.
        drive: The logical signal of the qubit's line, such as "q0/drive". It must be of type "rf",
            on an HDAWG, and have no oscillator. A list gives the lines of qubits 0, 1, ...
        full_scale: The drive D / 2 pi, in Hz, that a sample of 1 makes; for a list of drives, one
            number or a list.
        readout: ``readout(experiment, handle)`` adds your measurement. It is called in a section
            after each schedule, with the handles "shot_0", "shot_1", ... For a list of drives it
            is a list too, and the handles end in "_q0", "_q1", ...
        signals: A map from each signal name that `readout` uses to its logical signal.
        acquisition: The `AcquisitionType`, as "DISCRIMINATION", "INTEGRATION" or "SPECTROSCOPY".
        shots: The number of repetitions. The result of each is kept.
        rep_delay: The wait after each measurement, in seconds.
        qubit: The index of the port to play, where `drive` is not a list; by default 0, with a
            warning if others play too.

    Returns:
        The experiment, with its signals mapped, for `session.run`.

    Examples:
        >>> from laboneq.simple import HDAWG, DeviceSetup, create_connection
        >>> setup = DeviceSetup("lab")
        >>> setup.add_dataserver(host="localhost", port="8004")
        >>> setup.add_instruments(HDAWG("awg", address="dev8001", device_options="HDAWG8/MF/ME"))
        >>> drive = create_connection(to_signal="q0/drive", ports="SIGOUTS/0", type="rf")
        >>> setup.add_connections("awg", drive)
        >>> gates = lf.GateSet.rwa(100e6, 20e-9)
        >>> backend = lf.FluxoniumBackend(lf.Qubit.two_level(100e6), gates)
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> schedule = backend.schedule(circuit, grid=lf.instruments.zurich.sample_grid(setup))
        >>> experiment = lf.instruments.zurich.experiment(schedule, setup, "q0/drive", 100e6)
        >>> type(experiment).__name__
        'Experiment'
    """
    grid = sample_grid(setup)
    shots = checks.integer("shots", shots, 1)
    adapter = Adapter(None, setup, drive, readout, signals, acquisition)
    scales = _full_scales(full_scale, adapter)
    sequences = []
    for schedule in checks.one_or_many("schedules", schedules, Schedule):
        check_rate("the schedule's sample rate", schedule.grid.rate, grid)
        only_final_measurements(schedule._timeline, "to be played on an HDAWG")
        if adapter.channels:
            checks.integer("the schedule's qubits", schedule.num_qubits, 1, adapter.channels)
        ports = range(adapter.channels) if adapter.channels else [chosen_port(schedule, qubit)]
        for port in ports[: schedule.num_qubits]:
            warn_of_hold(schedule, grid.rate, port)
        full_scales = dict(zip(ports, scales, strict=True))
        sequences.append(UnpackedSequence.of(schedule, full_scales, shots))
    options = {"rep_delay": rep_delay}
    batch, *rest = pack(sequences, UploadLimits(), grid.rate, options, adapter.channels)
    if rest:
        raise ValueError(f"schedules must fit the HDAWG's memory, got {len(rest) + 1} uploads")
    return adapter.experiment(batch)


def backend(
    session: Any,
    drive: str | Sequence[str],
    frequency: float | Sequence[float],
    full_scale: float | Sequence[float],
    *,
    readout: ReadoutSection | Sequence[ReadoutSection],
    signals: Mapping[str, str],
    acquisition: str = "DISCRIMINATION",
    gates: GateSet | Sequence[GateSet] | None = None,
    rep_delay: float = REP_DELAY,
    limits: UploadLimits = _LIMITS,
    **options: Any,
) -> LabBackend:
    """Make a `LabBackend` that runs its jobs through your connected `Session`.

    With "DISCRIMINATION" the readout gives levels, and with another `acquisition` IQ points. With
    the run option `post_select`, `readout` is also called before each sequence.

    Args:
        session: A LabOne Q `Session`, or an `EmulatedSession`.
        drive: The logical signal of the qubit's line, such as "q0/drive", or a list for qubits 0,
            1, ... It must meet the rules of `experiment`.
        frequency: The qubit frequency in Hz, or for a list of drives one for each.
        full_scale: The drive D / 2 pi, in Hz, that a sample of 1 makes; for a list of drives, one
            number or a list.
        readout: ``readout(experiment, handle)`` adds your measurement, as for `experiment`.
        signals: A map from each signal name that `readout` uses to its logical signal.
        acquisition: The `AcquisitionType`, as "DISCRIMINATION", "INTEGRATION" or "SPECTROSCOPY".
        gates: The gate sets to play, as for `LabBackend`.
        rep_delay: The default wait after each measurement, in seconds.
        limits: The `UploadLimits` of one LabOne Q experiment. An experiment that the compiler still
            finds too large for an instrument is split further.
        **options: Further arguments of `LabBackend`, such as `t2` or `discriminate`.

    Returns:
        A `LabBackend` on the setup's `sample_grid`, with one qubit for each drive.

    Examples:
        >>> from laboneq.simple import HDAWG, UHFQA, DeviceSetup, create_connection
        >>> setup = DeviceSetup("lab")
        >>> setup.add_dataserver(host="localhost", port="8004")
        >>> setup.add_instruments(
        ...     HDAWG("awg", address="dev8001", device_options="HDAWG8/MF/ME"),
        ...     UHFQA("qa", address="dev2001", device_options="UHFQA/AWG/QA"),
        ... )
        >>> drive = create_connection(to_signal="q0/drive", ports="SIGOUTS/0", type="rf")
        >>> trigger = create_connection(to_instrument="qa", ports="DIOS/0")
        >>> setup.add_connections("awg", drive, trigger)
        >>> setup.add_connections("qa", create_connection(to_signal="q0/acquire"))
        >>> lab = lf.VirtualLab(lf.Qubit.two_level(100e6), 2.4e9, full_scale=100e6)
        >>> session = lf.instruments.zurich.EmulatedSession(setup, lab, "q0/drive", "q0/acquire")
        >>> def readout(experiment, handle):
        ...     experiment.acquire("acquire", handle, length=256e-9)
        >>> signals = {"acquire": "q0/acquire"}
        >>> backend = lf.instruments.zurich.backend(
        ...     session, "q0/drive", 100e6, full_scale=100e6, readout=readout, signals=signals
        ... )
        >>> backend.num_qubits, round(1e-9 / backend.dt, 1)
        (1, 2.4)
    """
    setup = getattr(session, "device_setup", None)
    adapter = Adapter(session, setup, drive, readout, signals, acquisition)
    if np.shape(frequency) != np.shape(drive):
        raise ValueError(
            f"frequency must have one entry for each drive in {drive}, got {frequency}"
        )
    lab = LabBackend(
        frequency,
        sample_grid(setup),
        gates=gates,
        play_batch=adapter,
        full_scale=_full_scales(full_scale, adapter),
        limits=limits,
        **options,
    )
    lab.set_options(rep_delay=checks.between("rep_delay (in seconds)", rep_delay, 0, 1))
    return lab


def _full_scales(full_scale: float | Sequence[float], adapter: Adapter) -> list[float]:
    given = checks.for_each_qubit("full_scale", full_scale, adapter.channels or 1, object)
    return list(map(checks.full_scale, given))


class EmulatedSession:
    """A stand-in for a LabOne Q `Session`, which plays experiments on a `VirtualLab`.

    It runs LabOne Q's compiler and output simulator, and opens no connection. Each acquisition
    measures a qubit that starts in thermal equilibrium and gets what the drive has played since the
    previous acquisition. A longer `rep_delay` therefore only slows the emulation down.

    Args:
        setup: A `DeviceSetup`.
        lab: The `VirtualLab` that holds the qubit, with the setup's sample rate and a `full_scale`.
        drive: The logical signal that drives the qubit, such as "q0/drive". For a lab with several
            channels, a list of them.
        acquire: The logical signal on which the qubit is acquired. With several, that of qubit 0;
            the others are taken to be measured at the same time.

    Examples:
        >>> from laboneq.simple import HDAWG, UHFQA, DeviceSetup, create_connection
        >>> setup = DeviceSetup("lab")
        >>> setup.add_dataserver(host="localhost", port="8004")
        >>> setup.add_instruments(
        ...     HDAWG("awg", address="dev8001", device_options="HDAWG8/MF/ME"),
        ...     UHFQA("qa", address="dev2001", device_options="UHFQA/AWG/QA"),
        ... )
        >>> drive = create_connection(to_signal="q0/drive", ports="SIGOUTS/0", type="rf")
        >>> trigger = create_connection(to_instrument="qa", ports="DIOS/0")
        >>> setup.add_connections("awg", drive, trigger)
        >>> setup.add_connections("qa", create_connection(to_signal="q0/acquire"))
        >>> lab = lf.VirtualLab(lf.Qubit.two_level(100e6), 2.4e9, full_scale=100e6)
        >>> session = lf.instruments.zurich.EmulatedSession(setup, lab, "q0/drive", "q0/acquire")
    """

    def __init__(
        self, setup: Any, lab: VirtualLab, drive: str | Sequence[str], acquire: str
    ) -> None:
        checks.instance("lab", lab, VirtualLab)
        check_rate("the lab's sample rate", lab._rate, sample_grid(setup))
        self.device_setup = setup
        self._lab = lab
        self._channels = channels_of(drive)
        paths = checks.for_each_qubit("drive", drive, len(lab._lines), str)
        self._drives = [logical_signal("drive", setup, path).physical_channel for path in paths]
        self._acquire = logical_signal("acquire", setup, acquire).physical_channel

    def signals(self, experiment: Any) -> Iterator[Array]:
        """Compile an experiment, and simulate what its drive plays in one shot.

        Args:
            experiment: A LabOne Q `Experiment`.

        Yields:
            For each acquisition, the samples since the previous one, without their leading zeros.
            They are fractions of full scale, in a flat array or in one row for each drive.
        """
        laboneq = import_laboneq()
        compiled = laboneq.compile_experiment(self.device_setup, experiment)
        loop = experiment.get_rt_acquire_loop()
        one_shot = compiled.estimated_runtime / loop.count
        horizon = one_shot + _START_MARGIN
        simulator = laboneq.OutputSimulator(compiled, max_simulation_length=horizon)
        starts = list(self._acquisitions(simulator, horizon))[: len(self._measurements(loop))]
        for previous, start in zip([0.0, *starts], starts, strict=False):
            snippets = [simulator.get_snippet(k, previous, start - previous) for k in self._drives]
            waves = np.real([snippet.wave for snippet in snippets])
            waves = waves[:, np.cumsum(waves.any(axis=0)) > 0]
            yield waves if self._channels else waves[0]

    def run(self, experiment: Any) -> Any:
        """Play an experiment on the virtual lab, as `Session.run` would on the instruments.

        Args:
            experiment: A LabOne Q `Experiment` whose acquisition type is "DISCRIMINATION".

        Returns:
            LabOne Q `Results`. Each handle has a complex array of shape (shots,), of zeros and
            ones.
        """
        from laboneq.dsl.result import AcquiredResult, AcquiredResults, Results

        loop = experiment.get_rt_acquire_loop()
        checks.choice("an emulated acquisition", loop.acquisition_type.name, ["DISCRIMINATION"])
        acquired = {}
        for handles, samples in zip(
            self._measurements(loop), self.signals(experiment), strict=True
        ):
            counts = self._lab.play(samples, loop.count)
            outcomes = np.array([list(map(int, reversed(key))) for key in counts], dtype=complex)
            shots = self._lab._rng.permutation(np.repeat(outcomes, list(counts.values()), axis=0))
            for handle, levels in zip(handles, shots.T, strict=True):
                axis: list[Any] = [np.arange(loop.count)]
                acquired[handle] = AcquiredResult(levels, ["shot"], axis, handle=handle)
        return Results(acquired_results=AcquiredResults(acquired))

    def _measurements(self, loop: Any) -> list[list[str]]:
        """Return the handles of each measurement, with one for each qubit."""
        return np.reshape(_handles(loop), (-1, len(self._drives))).tolist()

    def _acquisitions(self, simulator: Any, horizon: float) -> Iterator[float]:
        """Yield the time at which each acquisition starts, in seconds."""
        was_on = False
        for first in np.arange(0, horizon, _SNIPPET).tolist():
            snippet = simulator.get_snippet(self._acquire, first, min(_SNIPPET, horizon - first))
            on = np.append(was_on, snippet.wave != 0)
            yield from snippet.time[on[1:] & ~on[:-1]].tolist()
            was_on = on[-1]


def _handles(section: Any) -> list[str]:
    """Return the handles of a section's acquisitions, in the order in which they were added."""
    if type(section).__name__ == "Acquire":
        return [section.handle]
    return [handle for child in getattr(section, "children", []) for handle in _handles(child)]
