"""Runs the calibration protocols end to end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit.providers import BackendV2
from qiskit_experiments.framework import BaseExperiment, ExperimentData, ParallelExperiment

from qiskit_lowfreq import _checks
from qiskit_lowfreq._progress import progress_bar
from qiskit_lowfreq.experiments.base import DEFAULT_SHOTS, backend_gates
from qiskit_lowfreq.experiments.orbit import Orbit
from qiskit_lowfreq.experiments.protocols import BadFit, Protocol
from qiskit_lowfreq.pulses.gate_set import GateSet
from qiskit_lowfreq.pulses.methods import checked_method
from qiskit_lowfreq.transpiler.target import full_scale_of

_LONGEST_SEQUENCE = 512


@dataclass(repr=False)
class Calibration:
    """What `calibrate` returns. It prints a summary.

    Attributes:
        gates: The calibrated gate set.
        qubit: Which qubit.
        method: Which protocol.
        data: The `ExperimentData` of every step, in order.
        steps: A short name for each.
    """

    gates: GateSet
    qubit: int
    method: str
    data: list[ExperimentData] = field(default_factory=list)
    steps: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        circuits = sum(len(data.data()) for data in self.data)
        lines = [f"Calibration of qubit {self.qubit} by {self.method!r}: {circuits} circuits"]
        for step, data in zip(self.steps, self.data, strict=True):
            table = data.analysis_results(dataframe=True)
            if table.empty:
                lines.append(f"  {step:<28}no result")
                continue
            row = table.iloc[0]
            found = f"{row.value:.2ueS} {row.unit}" if row["name"] == "optimum" else "gates"
            lines.append(f"  {step:<28}{found:<26}{row.reason or row.quality}")
        return "\n".join([*lines, str(self.gates)])


class CalibrationError(RuntimeError):
    """A calibration stopped, and changed no gates.

    Attributes:
        results: For each qubit, a `Calibration` with the data so far and the starting gates.
    """

    def __init__(self, message: str, results: Sequence[Calibration] = ()) -> None:
        super().__init__(message)
        self.results = list(results)

    @property
    def data(self) -> list[ExperimentData]:
        """All data so far, that of the failed step included."""
        return [data for result in self.results for data in result.data]


def calibrate(
    backend: BackendV2,
    method: str = "chirp",
    start: GateSet | Sequence[GateSet] | None = None,
    qubit: int | Sequence[int] = 0,
    shots: int = DEFAULT_SHOTS,
    seed: int | None = None,
    *,
    frame_frequency: float | None = None,
    longest_sequence: int | None = None,
    budget: int = 5000,
    progress: bool | None = None,
) -> Any:
    """Calibrate X and SX from measured counts alone. The backend is not changed.

    Args:
        backend: Any backend that plays pulse gates. Only its `target` and `run` are used.
        method: The protocol. Each starts with a rough amplitude scan.
            "amplitude" (P1): the amplitude of an uncorrected pulse.
            "quadrature" (P2): the quadrature at zero detuning, and the amplitude before and after.
            "chirp" (P3): the same for the chirp, at a quadrature of 1 / (4 w_d).
            "full" (P4): P2 and then `Orbit`, whose result is kept only if it measures better.
            "phase_resolved": the overall amplitude and quadrature of a phase-resolved start.
        start: The gates to start from, which set the durations; by default the backend's. A list
            gives one for each qubit.
        qubit: A qubit, or a list of them to calibrate together in `ParallelExperiment`s.
        shots: For each circuit.
        seed: Makes a simulated run repeatable.
        frame_frequency: The qubit frequency in Hz, which is not measured here. By default it is
            the Target's, or failing that the start's.
        longest_sequence: In gates. By default 512, or as many as last half of the Target's T2.
        budget: The most circuits for ORBIT.
        progress: Whether to show a progress bar; by default on a terminal or in a notebook.

    Returns:
        A `Calibration`, whose `gates` go to `backend.set_gates`; for a list of qubits, a list.

    Raises:
        CalibrationError: If a fit is bad or the backend fails. It holds the data so far.
    """
    _checks.instance("backend", backend, BackendV2)
    method, shots = checked_method(method), _checks.integer("shots", shots, 1)
    seed, budget = (
        None if seed is None else _checks.integer("seed", seed),
        _checks.integer("budget", budget, 600),
    )
    last = backend.target.num_qubits - 1
    qubits = [_checks.integer("qubit", each, 0, last) for each in np.atleast_1d(qubit).tolist()]
    starts = (
        [backend_gates(backend, each) for each in qubits]
        if start is None
        else _checks.one_or_many("start", start, GateSet)
    )
    if not len(starts) == len(set(qubits)) == len(qubits) > 0:
        raise ValueError(f"qubit must list different qubits, one for each start, got {qubit}")
    protocols = [
        Protocol(
            each,
            *_setup(backend, each, gates, frame_frequency, longest_sequence),
            method,
            budget,
            seed,
            full_scale_of(backend.target, each),
        )
        for each, gates in zip(qubits, starts, strict=True)
    ]
    results = [Calibration(gates, each, method) for each, gates in zip(qubits, starts, strict=True)]
    try:
        with progress_bar(f"calibrating by {method}", None, progress) as bar:
            _drive(backend, protocols, results, shots, seed, bar)
    except Exception as error:
        cause = str(error) if isinstance(error, BadFit) else f"{type(error).__name__}: {error}"
        raise CalibrationError(f"the calibration stopped at {cause}", results) from error
    for result, protocol in zip(results, protocols, strict=True):
        result.gates = protocol.gates
    return results if np.ndim(qubit) else results[0]


def _setup(
    backend: BackendV2, qubit: int, start: GateSet, frame: float | None, longest: int | None
) -> tuple[GateSet, int]:
    """The start in the right frame, and the longest sequence."""
    properties = backend.target.qubit_properties
    known = properties[qubit] if properties else None
    if frame is None:
        frame = getattr(known, "frequency", None) or start.frame_frequency
    if longest is None:
        coherent = (getattr(known, "t2", None) or np.inf) / (
            2 * max(pulse.duration for pulse in start.pulses.values())
        )
        longest = int(np.clip(coherent, 4, _LONGEST_SEQUENCE))
    return start.replace(frame_frequency=frame), _checks.integer(
        "longest_sequence", longest, 4, 10**5
    )


def _drive(
    backend: BackendV2,
    protocols: list[Protocol],
    results: list[Calibration],
    shots: int,
    seed: int | None,
    bar: Any,
) -> None:
    """Advance every protocol by one experiment at a time, all in one job."""
    rng = np.random.default_rng(seed)
    generators = [protocol.steps() for protocol in protocols]
    pending = {index: next(generator) for index, generator in enumerate(generators)}
    while pending:
        # ORBIT makes its circuits as it goes, so it waits for the others and runs alone.
        together = [index for index in pending if not isinstance(pending[index][1], Orbit)]
        batch = {index: pending.pop(index) for index in together or list(pending)[:1]}
        bar.set_postfix_str(next(iter(batch.values()))[0])
        options = {"shots": shots}
        if seed is not None:
            options["seed_simulator"] = int(rng.integers(2**31))
        try:
            datasets = _run(backend, [experiment for _, experiment in batch.values()], options)
        except Exception as error:
            if (partial := getattr(error, "experiment_data", None)) is not None:
                index, (step, _) = next(iter(batch.items()))
                results[index].steps.append(step)
                results[index].data.append(partial)
            raise
        for (index, (step, _)), data in zip(batch.items(), datasets, strict=True):
            results[index].steps.append(step)
            results[index].data.append(data)
        for index, data in zip(batch, datasets, strict=True):
            try:
                if data.errors():
                    raise BadFit(f"{batch[index][0]}: {data.errors().strip()}")
                pending[index] = generators[index].send(data)
            except StopIteration:
                pass
            except BadFit as error:
                raise BadFit(f"qubit {results[index].qubit}, {error}") from None
        bar.update()


def _run(
    backend: BackendV2, experiments: list[BaseExperiment], options: dict[str, int]
) -> list[ExperimentData]:
    if len(experiments) == 1:
        return [experiments[0].run(backend, **options).block_for_results()]
    parallel = ParallelExperiment(experiments, backend, flatten_results=False)
    return parallel.run(backend_run=True, **options).block_for_results().child_data()
