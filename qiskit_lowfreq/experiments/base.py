"""The base classes of this package's experiments, and the functions that build their circuits.

A new experiment subclasses `SequenceExperiment`, and makes its circuits with `sequence`. Its
analysis uses `results` to arrange the counts.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
from qiskit.circuit import CircuitInstruction, Instruction, QuantumCircuit
from qiskit.primitives import PrimitiveResult
from qiskit.providers import BackendV2, JobV1, Options
from qiskit.transpiler import Target
from qiskit_experiments.framework import BaseAnalysis, BaseExperiment, ExperimentConfig

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet, gate_rotation
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse
from qiskit_lowfreq.scheduling.pulse_gate import PulseGate, gate_for, gates_for
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.target_data import full_scale_of, gate_sets_of, grid_of

Seed: TypeAlias = int | np.random.SeedSequence | np.random.BitGenerator | np.random.Generator | None

DEFAULT_SHOTS = 8192


class PulseExperiment(BaseExperiment):
    """An experiment on one qubit with a gate set, which is the backend's unless one is given.

    It calls `backend.run` directly, unless `run` is given a `sampler`. If the backend fails midway,
    its exception gets the data so far as the attribute `experiment_data`.
    """

    _gates: GateSet | None = None

    def _use_gates(self, gates: GateSet | None) -> None:
        if gates is not None:
            checks.instance("gates", gates, GateSet)
        self._gates = gates
        self._store_arguments(physical_qubits=list(self.physical_qubits))

    def _store_arguments(self, **arguments: Any) -> None:
        """Replace the arguments that `config()` saves with checked ones, which JSON can hold."""
        for stored in (self.__init_args__, self.__init_kwargs__):
            stored.update({name: value for name, value in arguments.items() if name in stored})

    def config(self) -> ExperimentConfig:
        """Describe the experiment, so that it can be saved.

        Returns:
            The arguments and options from which `from_config` makes it again.
        """
        config = super().config()
        args = tuple(map(_savable, config.args))
        kwargs = {name: _savable(value) for name, value in config.kwargs.items()}
        return dataclasses.replace(config, args=args, kwargs=kwargs)

    @property
    def gates(self) -> GateSet:
        """The `GateSet` under test, which is the backend's unless one was given."""
        return self._gates or backend_gates(self.backend, self.physical_qubits[0])

    @classmethod
    def _default_run_options(cls) -> Options:
        options = super()._default_run_options()
        options.update_options(shots=DEFAULT_SHOTS)
        return options

    def _full_scale(self) -> float:
        if self.backend is None:
            return math.inf
        return full_scale_of(self.backend.target, self.physical_qubits[0])

    def _grid(self) -> SampleGrid:
        return SampleGrid() if self.backend is None else grid_of(self.backend.target)

    def _finalize(self) -> None:
        checks.choice("meas_level", self.run_options.meas_level, [2])
        checks.integer("qubit", self.physical_qubits[0], 0, self.backend.target.num_qubits - 1)

    def _run_jobs(
        self, circuits: list[QuantumCircuit], sampler: Any = None, **run_options: Any
    ) -> list[JobV1]:
        jobs: list[JobV1] = []
        try:
            for job in self._submit(circuits, sampler, run_options):
                jobs.append(job)
        except BaseException as error:
            unfinished = vars(error).get("job")
            partial = [unfinished] if isinstance(unfinished, JobV1) else []
            data = self._initialize_experiment_data()
            data.add_jobs(jobs + partial)
            vars(error)["experiment_data"] = data.block_for_results()
            raise
        return jobs

    def _submit(
        self, circuits: list[QuantumCircuit], sampler: Any, run_options: dict[str, Any]
    ) -> Iterator[JobV1]:
        if sampler is not None and not self._backend_run:
            self._check_carrier_phase_of_backend()
        size = self._max_circuits(self.backend) or len(circuits)
        for first in range(0, len(circuits), size):
            part = circuits[first : first + size]
            if sampler is None:  # The default sampler would drop options such as carrier_phase.
                yield self.backend.run(part, **run_options)
            else:
                yield from super()._run_jobs(part, sampler, **run_options)

    def _check_carrier_phase_of_backend(self) -> None:
        """Refuse a sampler if the analysis relies on a carrier phase that it would not pass on."""
        needed = self._default_run_options().get("carrier_phase")
        held = self.backend.options.get("carrier_phase")
        if needed is not None and held != needed:
            raise ValueError(
                f"the backend's carrier_phase must be {needed} to run {type(self).__name__} with a "
                f"sampler, got {held}; call backend.set_options(carrier_phase={needed}) first"
            )


class SequenceExperiment(PulseExperiment):
    """A `PulseExperiment` whose circuits hold only pulse gates and rz, and need no transpiling."""

    def __init__(
        self,
        physical_qubits: Sequence[int],
        analysis: BaseAnalysis,
        gates: GateSet | None,
        backend: BackendV2 | None,
    ) -> None:
        super().__init__(one_qubit(physical_qubits), analysis, backend)
        self._use_gates(gates)

    def _transpiled_circuits(self) -> list[QuantumCircuit]:
        return [placed(circuit, self.physical_qubits[0]) for circuit in self.circuits()]


def _savable(argument: Any) -> Any:
    """Return a range as a list, since the JSON of Qiskit Experiments cannot hold one."""
    return list(argument) if isinstance(argument, range) else argument


def counts_of(job: Any) -> list[dict[str, int]]:
    """Return the counts of each circuit in a job, which may be a backend's or a sampler's."""
    result = job.result()
    if isinstance(result, PrimitiveResult):
        return [each.join_data().get_counts() for each in result]
    return [result.get_counts(index) for index in range(len(result.results))]


def checked_seed(seed: Seed) -> Seed:
    """Check that `seed` is None, an integer or one of NumPy's sources of random numbers."""
    sources = (np.random.SeedSequence, np.random.BitGenerator, np.random.Generator)
    return seed if seed is None or isinstance(seed, sources) else checks.integer("seed", seed)


def one_qubit(physical_qubits: Sequence[int]) -> list[int]:
    """Check that `physical_qubits` names exactly one qubit, and return it as a list."""
    if np.shape(physical_qubits) != (1,):
        raise ValueError(f"physical_qubits must be a list of one qubit, got {physical_qubits!r}")
    return [checks.integer("physical_qubits[0]", physical_qubits[0])]


def counts_list(name: str, values: Iterable[int], fewest: int = 1) -> list[int]:
    """Check that `values` holds at least `fewest` distinct positive integers, and sort them."""
    numbers = checks.vector(name, list(values) if isinstance(values, Iterable) else values)
    distinct = sorted({checks.integer(name, number, 1, 10**6) for number in numbers})
    checks.integer(f"the number of different {name}", len(distinct), fewest)
    return distinct


def backend_gates(backend: BackendV2 | None, qubit: int) -> GateSet:
    """Return the gate set that a backend's Target holds for a qubit, or raise a ValueError."""
    held = [] if backend is None else gate_sets_of(backend.target)
    gates = held[qubit] if qubit < len(held) else None
    if gates is None:
        raise ValueError(f"a GateSet must be given, or a backend that has one for qubit {qubit}")
    return gates


def known_property(target: Target, qubit: int, name: str) -> float | None:
    """Return a qubit's "frequency" in Hz, or its "t1" or "t2" in seconds, or None if unknown."""
    properties = target.qubit_properties
    return getattr(properties[qubit] if properties else None, name, None)


def sequence(gates: Iterable[Instruction], **metadata: Any) -> QuantumCircuit:
    """Return a one-qubit circuit that plays the gates and then measures, with this metadata."""
    circuit = QuantumCircuit(1, 1, metadata=metadata)
    qubits = tuple(circuit.qubits)
    for gate in gates:
        circuit._append(CircuitInstruction(gate, qubits))
    circuit.measure(0, 0)
    return circuit


def candidate_gate(pulse: AnyPulse, angle: float, gates: GateSet) -> PulseGate:
    """Return a gate that plays a trial pulse, with the frame and the filters of `gates`."""
    filters: Any = {"predistortion": gates.predistortion, "cancellation": gates.cancellation}
    return PulseGate(pulse, angle, gates.frame_frequency, **filters)


def rx_gate(gates: GateSet, angle: float) -> Instruction:
    """Return the gate that plays an angle from -pi to pi with this gate set's family `rx`."""
    return gate_for(gate_rotation(gates, "rx")._replace(angle=angle))


def warn_of_dropped_family(tuner: str) -> None:
    """Warn that tuned gates lose the family `rx`, which would keep the errors that they had."""
    checks.warn(
        f"{tuner} tunes only X and SX, so its gates have no rx and play other angles as two SX; "
        'calibrate(backend, "shaped", any_angle=True) gives a new family'
    )


def placed(circuit: QuantumCircuit, qubit: int) -> QuantumCircuit:
    """Return a one-qubit circuit moved to the physical qubit with this index."""
    if qubit == 0:
        return circuit
    wide = QuantumCircuit(
        qubit + 1, circuit.num_clbits, name=circuit.name, metadata=circuit.metadata
    )
    wide.compose(circuit, [qubit], inplace=True, copy=False)
    return wide


def with_pulses(circuit: QuantumCircuit, gates: GateSet) -> QuantumCircuit:
    """Return a copy of a circuit in which this gate set's pulses replace every x and sx."""
    pulses = {name: gates_for(gates, name) for name in GATE_ANGLES}
    lowered = circuit.copy_empty_like()
    for item in circuit.data:
        for operation in pulses.get(item.name, ()):
            lowered._append(item.replace(operation=operation))
        if item.name not in pulses:
            lowered._append(item)
    return lowered
