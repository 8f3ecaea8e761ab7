"""What every backend that plays our pulses shares: a Target, gate sets, schedules and options."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from qiskit.circuit import Delay, Measure, Parameter, QuantumCircuit
from qiskit.providers import BackendV2, QubitProperties
from qiskit.transpiler import CouplingMap, InstructionProperties, Target

from qiskit_lowfreq import _compat
from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._version import __version__
from qiskit_lowfreq.backend.stock_experiments import run_directly_on
from qiskit_lowfreq.model.line.signal_chain import SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.timing import default_duration
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.schedule import Schedule
from qiskit_lowfreq.scheduling.target_data import gate_sets_of, grid_of
from qiskit_lowfreq.scheduling.timeline import FOREIGN_TURNS, lay_out
from qiskit_lowfreq.transpiler.target import empty_target, enter_gate_set

Circuits: TypeAlias = QuantumCircuit | Sequence[QuantumCircuit]

MOST_SHOTS = 10**12
_MOST_PADDING = 0.1  # The fraction of a pulse's length that is padded without a warning.


class PulseBackend(BackendV2):
    """The base of `FluxoniumBackend` and `LabBackend`.

    It holds no lock and no table, since Qiskit's samplers copy a backend for each job.
    """

    _full_scale: float | tuple[float | None, ...] | None = None  # For all ports, or for each.
    _shares_signals = False  # Whether one qubit's pulses may disturb another.
    _frequency_uncertainty = 0.0  # How far the Target's frequency may be from the qubit's, in Hz.

    def __init__(
        self,
        name: str,
        properties: Sequence[QubitProperties],
        grid: SampleGrid,
        measures: Sequence[InstructionProperties],
    ) -> None:
        super().__init__(name=name, backend_version=__version__)
        _compat.avoid_parallel_transpiling_fault()
        self._target = empty_target(len(properties), grid, qubit_properties=list(properties))
        self._target.add_instruction(Measure(), {(q,): entry for q, entry in enumerate(measures)})
        self._target.add_instruction(
            Delay(Parameter("duration")), {(q,): None for q in range(len(properties))}
        )

    @property
    def target(self) -> Target:
        """The instructions with their durations and errors, and the gate sets."""
        return self._target

    @property
    def max_circuits(self) -> None:
        """There is no limit."""
        return None

    @property
    def coupling_map(self) -> CouplingMap:
        """The pairs of qubits with a CZ or a CX. Qiskit Aer needs a map even if there are none."""
        coupling = super().coupling_map
        return CouplingMap() if coupling is None else coupling

    @property
    def may_have_crosstalk(self) -> bool:
        """Whether one qubit's pulses may disturb another. If so, `calibrate` takes them in turn."""
        return self._shares_signals

    @property
    def gate_sets(self) -> tuple[GateSet, ...]:
        """The gate set of each qubit."""
        return tuple(gates for gates in gate_sets_of(self._target) if gates is not None)

    def set_gates(self, gates: GateSet, qubit: int = 0) -> None:
        """Play x and sx with these pulses from now on, and update the Target.

        The Target lists rx for this qubit only while its gate set has that family. Circuits that
        are already lowered keep the pulses that they hold.

        Args:
            gates: The new gate set.
            qubit: The index of the qubit that plays it.

        Warns:
            UserWarning: If the sample grid pads a pulse by more than a tenth of its length, unless
                that length is the default one.
        """
        qubit = checks.integer("qubit", qubit, 0, self.num_qubits - 1)
        chain = self._signal_chain(qubit)
        enter_gate_set(
            self._target,
            gates,
            qubit,
            model=self._model(qubit),
            line=chain.line,
            converter=chain.converter,
            full_scale=self._full_scales[qubit],
            gate_error=self._gate_error(qubit),
        )
        self._coupling_map = None  # Qiskit keeps it, and the gates may have brought a CX.
        frequency = self._target.qubit_properties[qubit].frequency
        offset = abs(gates.frame_frequency - frequency)
        if offset > max(FOREIGN_TURNS / gates.sx.duration, self._frequency_uncertainty):
            checks.warn(
                f"gates made for {gates.frame_frequency:.6g} Hz are set on qubit {qubit}, which is "
                f"at {frequency:.6g} Hz; are they another qubit's?"
            )
        _warn_of_padding(gates, grid_of(self._target), frequency)

    def schedule(
        self, circuit: QuantumCircuit, carrier_phase: float = 0.0, *, grid: SampleGrid | None = None
    ) -> Schedule:
        """The pulses of a circuit in the Target's basis, for one starting carrier phase.

        Args:
            circuit: Lowered to pulses or not. It may hold for loops, but no conditions.
            carrier_phase: The carrier phase of every qubit at time 0, in radians.
            grid: Pads for another instrument's length rules than the backend's. Delays in dt keep
                their length in seconds.

        Returns:
            The `Schedule`, which the exports and the plots take.
        """
        timeline = lay_out(circuit, self._target, grid)
        devices = [
            (self._model(q), self._signal_chain(q).line) for q in range(len(timeline.tracks))
        ]
        return Schedule(timeline, carrier_phase, devices=devices)

    def get_scheduling_stage_plugin(self) -> str:
        """Tell Qiskit which scheduling stage to use, so that `transpile` lowers to pulses.

        Returns:
            The name of our scheduling plugin.
        """
        return "lowfreq"

    def get_translation_stage_plugin(self) -> str:
        """Tell Qiskit which translation stage to use.

        Returns:
            The name of our translation plugin, which guards Qiskit's own against its faults with
            control flow.
        """
        return "lowfreq"

    def _model(self, qubit: int) -> Qubit | None:
        """The model that gives the Target's gate errors, if there is one."""
        return None

    def _gate_error(self, qubit: int) -> Callable[[GateSet, str, float, float], float] | None:
        """The function that gives the Target a qubit's gate errors, or None to use `_model`.

        It is called as ``gate_error(gates, name, duration, padding)``, by `enter_gate_set`.
        """
        return None

    @property
    def _full_scales(self) -> tuple[float | None, ...]:
        return checks.for_each_qubit("full_scale", self._full_scale, self.num_qubits, object)

    def _signal_chain(self, qubit: int) -> SignalChain:
        """The qubit's DAC and line, as far as they are known."""
        return SignalChain(self._target.qubit_properties[qubit].frequency)

    def _resolve_options(self, given: dict[str, Any]) -> dict[str, Any]:
        """The backend's options overridden by a call's, with the common ones checked."""
        options = dict(self.options.items())
        for name, value in given.items():
            if name not in options:
                close = difflib.get_close_matches(name, options, 1)
                raise TypeError(
                    f"a run option must be one of {', '.join(options)}, got {name!r}"
                    + (f"; did you mean {close[0]!r}?" if close else "")
                )
            # Qiskit's primitives pass None for what their user did not set.
            if value is not None or name == "carrier_phase":
                options[name] = value
        options["shots"] = checks.integer("shots", options["shots"], 1, MOST_SHOTS)
        options["memory"] = checks.flag("memory", options["memory"])
        if options["seed_simulator"] is not None:
            options["seed_simulator"] = checks.integer("seed_simulator", options["seed_simulator"])
        if options["carrier_phase"] is not None:
            options["carrier_phase"] = checks.real("carrier_phase", options["carrier_phase"])
        return options


run_directly_on(PulseBackend)  # Not in __init__, which an unpickled backend never runs.


def _warn_of_padding(gates: GateSet, grid: SampleGrid, frequency: float) -> None:
    """Warn if a pulse length that the user chose wastes much time on this sample grid."""
    lengths = {pulse.duration for pulse in (gates.x, gates.sx, gates.rx) if pulse is not None}
    for length in sorted(lengths - {default_duration(frequency)}):
        samples = length * grid.rate
        padded = grid.pulse_samples(length)
        if padded > (1 + _MOST_PADDING) * samples:
            # The padding is simulated exactly, so this is not an `AccuracyWarning`.
            checks.warn(
                f"a pulse of {samples:.4g} samples is padded with idle time to {padded}, since the "
                f"grid takes multiples of {grid.multiple} samples and at least {grid.minimum}; "
                f"choose such a length, for example {padded} / {grid.rate / 1e9:g}e9 seconds",
                UserWarning,
            )


def as_circuits(circuits: Circuits | None, options: dict[str, Any]) -> list[QuantumCircuit]:
    """The circuits of a call to `run` as a list. `BackendV2` calls that argument `run_input`."""
    if circuits is None:
        circuits = options.pop("run_input", None)
    checks.instance("circuits", circuits, QuantumCircuit, list, tuple)
    return [circuits] if isinstance(circuits, QuantumCircuit) else list(circuits or [])
