"""The simulated backend, which runs Qiskit circuits on models of the qubits.

It builds the Target and reads the run options. `scheduling` then lays each circuit out in time, and
`simulation` computes its outcomes or its operator.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit, Reset
from qiskit.circuit.library import CZGate
from qiskit.providers import JobV1, Options, QubitProperties
from qiskit.transpiler import InstructionProperties

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.compiled import thread_map
from qiskit_lowfreq._utils.types import ComplexArray
from qiskit_lowfreq.backend.arguments import (
    checked_grid,
    checked_pairs,
    duration_on_grid,
)
from qiskit_lowfreq.backend.assignment import warn_if_fixed
from qiskit_lowfreq.backend.base import Circuits, PulseBackend, as_circuits
from qiskit_lowfreq.backend.job import FinishedJob
from qiskit_lowfreq.design.gates import with_default_gates
from qiskit_lowfreq.metrics.gate_set_error import error_on_chip
from qiskit_lowfreq.model.chip.chip import Chip, as_chip, clusters, routes_to
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.signal_chain import Converter, SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.scheduling.control_flow import FLOW_OPERATIONS, MOST_ITERATIONS
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid
from qiskit_lowfreq.scheduling.target_data import use_alap
from qiskit_lowfreq.scheduling.timeline import BranchingError, Timeline, lay_out, lay_out_unmeasured
from qiskit_lowfreq.simulation.operator import qubit_operator
from qiskit_lowfreq.simulation.propagation.model import Model
from qiskit_lowfreq.simulation.sampling import execution
from qiskit_lowfreq.simulation.sampling.feedback import DynamicCircuit
from qiskit_lowfreq.simulation.sampling.groups import MeasurementPlan, Settings, check_work
from qiskit_lowfreq.simulation.sampling.outcomes import Splitter, tally
from qiskit_lowfreq.simulation.sampling.readout import Readout
from qiskit_lowfreq.solvers.evolution import checked_tolerance, get_solver

_EXACT_AVERAGE = 1e-6  # The error allowed in the ensemble average of exact probabilities.
# A sampled run allows these fractions of its shot noise as the errors of its ensemble average and
# of its truncation to few levels.
_AVERAGING_SHARE = 0.04
_LEVELS_SHARE = 0.1
_FEEDBACK_LATENCY = 300e-9


class FluxoniumBackend(PulseBackend):
    """A Qiskit backend that simulates circuits at pulse level, with every counter-rotating term.

    Args:
        qubit: A `Qubit`, a list of them, or a `Chip`.
        gates: A `GateSet` for all qubits, or a list with one for each. By default, or where an
            entry is None, it is ``design_gates(qubit)``, which corrects neither for the line nor
            for crosstalk. A coupled pair gets its gates of ``design_gates(chip)``, with a CX.
        solver: "native" for this package's solver, or "dynamics" for qiskit-dynamics.
        line: A `DriveLine` for all qubits, or a list with one for each. The whole filtered waveform
            is then solved, so that the tail of a pulse overlaps later pulses.
        converter: The `Converter` (the DAC) that plays the samples. Without one, the signal is
            smooth.
        readout: A `Readout`, or a list with one for each qubit. By default it has no errors.
        grid: The `SampleGrid`, which holds the sample rate and the length rules. By default it has
            the converter's rate, or 2.4 GS/s. A qubit above 1.1 GHz doubles that, as needed.
        coupling_map: Pairs of qubits that have a CZ, in either direction. The CZ is a gate-level
            channel, not a pulse. A coupled pair whose gates have no CX gets a CZ too.
        cz_duration: The length of a CZ, in seconds.
        cz_error: The total average gate error of a CZ, applied as two-qubit depolarising noise.
        measure_duration: The length of a measurement or a reset, in seconds. Both act at their
            start.
        feedback_latency: The time from the end of a measurement until a condition can act on it, in
            seconds.
        max_loop_iterations: A while loop that takes more iterations than this raises an error.
        tolerance: The numerical error allowed in each entry of a pulse's propagator or channel.
        scheduling_method: "asap" starts each instruction as soon as possible. "alap" starts it as
            late as possible, so that qubits wait in their ground state.

    Examples:
        >>> backend = lf.FluxoniumBackend(lf.presets.delft())
        >>> circuit = QuantumCircuit(1)
        >>> _ = circuit.x(0)
        >>> circuit.measure_all()
        >>> backend.run(transpile(circuit, backend), shots=100, noise=False).result().get_counts()
        {'1': 100}
    """

    # Pickles from release 0.1 have none of these.
    _paths: tuple[SignalChain, ...] = ()
    _latency = _FEEDBACK_LATENCY
    _most_iterations = MOST_ITERATIONS

    def __init__(
        self,
        qubit: Qubit | Sequence[Qubit] | Chip,
        gates: GateSet | Sequence[GateSet | None] | None = None,
        solver: str = "native",
        *,
        line: DriveLine | Sequence[DriveLine | None] | None = None,
        converter: Converter | None = None,
        readout: Readout | Sequence[Readout] | None = None,
        grid: SampleGrid | None = None,
        coupling_map: Iterable[Sequence[int]] | None = None,
        cz_duration: float = 100e-9,
        cz_error: float = 5e-3,
        measure_duration: float = 1e-6,
        feedback_latency: float = _FEEDBACK_LATENCY,
        max_loop_iterations: int = MOST_ITERATIONS,
        tolerance: float = 1e-8,
        scheduling_method: str = "asap",
    ) -> None:
        checks.choice("scheduling_method", scheduling_method, ("asap", "alap"))
        self._chip = as_chip("qubit", qubit)
        self._qubits = self._chip.qubits
        self._shares_signals = bool(self._chip.crosstalk or self._chip.couplings)
        count = len(self._qubits)
        self._readouts = checks.for_each_qubit("readout", readout or Readout(), count, Readout)
        given_gates = checks.for_each_qubit("gates", gates, count, GateSet, type(None))
        get_solver(solver)
        self._solver = solver
        self._tolerance = checked_tolerance(tolerance)
        self._cz_error = checks.between("cz_error", cz_error, 0, 0.75)  # Fully depolarising.
        latency = checks.seconds("feedback_latency", feedback_latency)
        self._latency = checks.between("feedback_latency", latency, 0, 1)
        self._most_iterations = checks.integer("max_loop_iterations", max_loop_iterations, 1)
        pairs = checked_pairs(coupling_map, count)
        frequencies = self._chip.frequencies
        lines = checks.for_each_qubit("line", line, count, DriveLine, type(None))
        self._paths = tuple(
            SignalChain.of(frequency, each, converter)
            for frequency, each in zip(frequencies, lines, strict=True)
        )
        grid = checked_grid(grid, converter, max(frequencies))
        self._full_scale = None if converter is None else converter.full_scale
        cz_duration = duration_on_grid("cz_duration", cz_duration, "e-9", grid)
        measure_duration = duration_on_grid("measure_duration", measure_duration, "e-6", grid)
        super().__init__(
            "fluxonium",
            [
                QubitProperties(model.t1, model.t2, frequency)
                for model, frequency in zip(self._qubits, frequencies, strict=True)
            ],
            grid,
            [InstructionProperties(measure_duration, entry.error) for entry in self._readouts],
        )
        resets = {(index,): InstructionProperties(measure_duration, 0.0) for index in range(count)}
        self._target.add_instruction(Reset(), resets)
        for name, kind in FLOW_OPERATIONS.items():
            self._target.add_instruction(kind, name=name)
        gate_sets = with_default_gates(self._chip, given_gates)
        without_cx = [both for both in self._chip.pairs if not any(gate_sets[k].cx for k in both)]
        pairs = sorted({*pairs, *checked_pairs(without_cx, count)})
        if pairs:
            couplers = {pair: InstructionProperties(cz_duration, self._cz_error) for pair in pairs}
            self._target.add_instruction(CZGate(), couplers)
        for index, gate_set in enumerate(gate_sets):
            self.set_gates(gate_set, index)
        if scheduling_method == "alap":
            use_alap(self._target)

    def __setattr__(self, name: str, value: Any) -> None:
        warn_if_fixed(self, FluxoniumBackend, name)
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_chip" not in state:  # A pickle from release 0.1 or 0.2.
            self._chip = Chip(self._qubits)

    @property
    def chip(self) -> Chip:
        """The device as a `Chip`, even if it was given as qubits."""
        return self._chip

    @property
    def qubits(self) -> tuple[Qubit, ...]:
        """The `Qubit` model of each qubit, as a tuple."""
        return self._qubits

    @classmethod
    def _default_options(cls) -> Options:
        return Options(
            shots=1024,
            seed_simulator=None,
            carrier_phase=None,
            noise=True,
            memory=False,
            meas_level=2,
            meas_return="avg",
            engine="auto",
        )

    def run(self, circuits: Circuits | None = None, **options: Any) -> JobV1:
        """Simulate circuits in the Target's basis, lowered to pulses or not, and draw their shots.

        Args:
            circuits: A circuit or a list of them. `run_input` is another name for it.
            **options: These override `backend.options` for this call.

                - shots: The number of shots of each circuit, 1024 by default.
                - seed_simulator: An integer that makes the counts repeatable.
                - carrier_phase: The starting carrier phase in radians. With None, the default, the
                  shots average over it.
                - noise: False turns off all decoherence, thermal population, readout and CZ errors.
                - memory: Whether to return each shot.
                - meas_level: 2 for counts, 1 for IQ data.
                - meas_return: For IQ data, "single" for each shot or "avg" for their mean.
                - engine: "auto" gives groups of more than 7 joined qubits to Qiskit Aer.
                  "aer" gives it every joined group, and "exact" none.

        Returns:
            The finished job. The data of each result also hold "leakage" and "approximations". The
            first is the population outside the qubit levels at the last measurement, or at the end,
            summed over the qubits. The second lists, as sentences, where the simulation was not
            exact, and is usually empty.
        """
        circuits = as_circuits(circuits, options)
        options = self._resolve_options(options)
        shots = options["shots"]
        iq = checks.choice("meas_level", options["meas_level"], (1, 2)) == 1
        meas_return = checks.choice("meas_return", options["meas_return"], ("avg", "single"))
        memory = meas_return == "single" if iq else options["memory"]
        settings, readouts = self._settings(options, shots)
        programs = [self._program(circuit) for circuit in circuits]
        timelines = [program for program in programs if isinstance(program, Timeline)]
        if len(timelines) < len(programs):
            checks.choice("meas_level, for a circuit with conditions,", options["meas_level"], [2])
            if memory:
                checks.integer("shots with memory", shots, 1, int(execution.MOST_RECORDS))
        execution.check_size(timelines, settings, shots, memory, iq)
        if any(circuit.num_clbits == 0 for circuit in circuits):
            warnings.warn("a circuit measures nothing, so its result has no counts", stacklevel=2)
        seeds = np.random.SeedSequence(options["seed_simulator"]).spawn(len(circuits))

        def execute(index: int) -> dict[str, Any]:
            splitter = Splitter(shots, np.random.default_rng(seeds[index]))
            measured = _measure(programs[index], settings, readouts, splitter, not iq)
            slots = circuits[index].num_clbits
            if iq:
                data = execution.iq_data(measured, readouts, splitter, slots, memory)
            else:
                data = execution.counts_data(measured, splitter, memory) if slots else {}
            approximations = sorted(measured.approximations)
            return {**data, "leakage": measured.leakage, "approximations": approximations}

        data = thread_map(execute, range(len(circuits)))
        level = {"meas_level": 1, "meas_return": meas_return} if iq else {"meas_level": 2}
        return FinishedJob(self, circuits, data, [shots] * len(data), **level)

    def probabilities(self, circuit: QuantumCircuit, **options: Any) -> dict[str, float]:
        """Compute the distribution that `run` samples, without shot noise.

        Args:
            circuit: As for `run`, with at most 7 qubits joined by CZs or couplings.
            **options: `carrier_phase` and `noise`, as for `run`.

        Returns:
            A dictionary from bit strings to their probabilities. Clbit 0 is the last character, and
            registers are not separated by spaces.

        Examples:
            >>> circuit = QuantumCircuit(1)
            >>> _ = circuit.sx(0)
            >>> circuit.measure_all()
            >>> backend = lf.FluxoniumBackend(lf.presets.delft())
            >>> round(backend.probabilities(circuit, noise=False)["1"], 3)
            0.5
        """
        for name in options:
            checks.choice("an option of probabilities", name, ("carrier_phase", "noise"))
        options = {**self._resolve_options(options), "engine": "exact"}
        settings, readouts = self._settings(options, None)
        program = self._program(circuit)
        if isinstance(program, Timeline):
            groups, read, _ = MeasurementPlan.of(program, settings)
            for group in groups:
                check_work(program, group, read, settings, math.inf)
        measured = _measure(program, settings, readouts, Splitter(None, np.random.default_rng(0)))
        for approximation in measured.approximations:
            checks.warn(approximation)
        if not measured.clbits:
            raise ValueError(f"circuit must measure something, got none in {circuit.name!r}")
        values, weights, _ = tally(measured.outcomes, measured.clbits)
        keys = [format(value, f"0{circuit.num_clbits}b") for value in values]
        return dict(sorted(zip(keys, weights.tolist(), strict=True)))

    def operator(self, circuit: QuantumCircuit, carrier_phase: float = 0.0) -> ComplexArray:
        """Compute the circuit's noise-free propagator on the qubit levels, in the logical frame.

        Args:
            circuit: A circuit of at most 8 qubits in the Target's basis, with no reset, condition
                or mid-circuit measurement. Final measurements are left out, and take no time.
            carrier_phase: The carrier phase of every qubit at time 0, in radians.

        Returns:
            A complex matrix of shape (2^n, 2^n) for n qubits, which compares with Qiskit's
            `Operator` up to a global phase. Leakage makes it slightly non-unitary.
        """
        phase = checks.real("carrier_phase", carrier_phase)
        timeline = lay_out_unmeasured(circuit, self._target, "to have an operator", self._width)
        return qubit_operator(timeline, self._models(noise=False)[: circuit.num_qubits], phase)

    def _program(self, circuit: QuantumCircuit) -> Timeline | DynamicCircuit:
        """Return the circuit's timeline, or a `DynamicCircuit` if outcomes decide what it plays."""
        try:
            return lay_out(circuit, self._target, width=self._width)
        except BranchingError:
            shared = self._shares_signals or any(each._uses_other_ports for each in self.gate_sets)
            timing = self._latency, shared, self._width
            return DynamicCircuit(
                circuit,
                lambda branch: lay_out(circuit, self._target, None, branch, *timing),
                self._most_iterations,
            )

    def _model(self, qubit: int) -> Qubit:
        return self._qubits[qubit]

    @property
    def _width(self) -> int:
        """The fewest tracks to simulate. A qubit feels its partner, in the circuit or not."""
        return len(self._qubits) if self._chip.couplings else 0

    def _gate_error(self, qubit: int) -> Callable[[GateSet, str, float, float], float]:
        return partial(error_on_chip, self._chip, self._chains, qubit)

    @property
    def _chains(self) -> list[SignalChain]:
        return [self._signal_chain(qubit) for qubit in range(len(self._qubits))]

    def _signal_chain(self, qubit: int) -> SignalChain:
        return self._paths[qubit] if self._paths else SignalChain(self._qubits[qubit].frequency)

    def _models(self, noise: bool, allowed_error: float = 0.0) -> list[Model]:
        """The model of each qubit. The qubits of a cluster share one."""
        chains = self._chains
        models: dict[int, Model] = {}
        for cluster in clusters(self._chip):
            routes = routes_to(self._chip, chains, *cluster.indices)
            solved = cluster if noise else cluster.without_noise()
            model = Model(solved, routes, self._solver, self._tolerance, allowed_error)
            models |= dict.fromkeys(cluster.indices, model)
        return [models[index] for index in sorted(models)]

    def _settings(
        self, options: dict[str, Any], shots: int | None
    ) -> tuple[Settings, list[Readout]]:
        """Return the settings and readouts for `shots` shots, or for exact results with None."""
        noise = checks.flag("noise", options["noise"])
        readouts = [
            entry if noise else Readout(0.0, 0.0, entry.iq_centers, entry.iq_width)
            for entry in self._readouts
        ]
        cz_error = self._cz_error if noise else 0.0
        engine = checks.choice("engine", options.get("engine", "auto"), ("auto", "exact", "aer"))
        phase = options["carrier_phase"]
        shot_noise = 0.0 if shots is None else 0.5 / math.sqrt(shots)
        tolerance = _EXACT_AVERAGE if shots is None else _AVERAGING_SHARE * shot_noise
        models = self._models(noise, _LEVELS_SHARE * shot_noise)
        return Settings(models, cz_error, phase, tolerance, engine, shots), readouts


def _measure(
    program: Timeline | DynamicCircuit,
    settings: Settings,
    readouts: list[Readout],
    splitter: Splitter,
    classified: bool = True,
) -> execution.Measured:
    if isinstance(program, DynamicCircuit):
        return program.measure(settings, readouts, splitter)
    return execution.measure(
        program, MeasurementPlan.of(program, settings), settings, readouts, splitter, classified
    )
