"""ORBIT, optimised randomized benchmarking for immediate tune-up.

It tunes all parameters of both gates to maximise the survival probability of random Clifford
sequences of one length. It is the last stage of the paper's protocol P4, the method "full" of
`calibrate`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from cmaes import CMA
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2, JobV1
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import block_diag

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.experiments.base import (
    SequenceExperiment,
    counts_of,
    placed,
    sequence,
    warn_of_dropped_family,
)
from qiskit_lowfreq.experiments.parameters import UNITS, headroom, one_radian
from qiskit_lowfreq.experiments.randomized.cliffords import (
    EQUAL_X_AND_SX,
    clifford_gates,
    random_sequence,
)
from qiskit_lowfreq.experiments.randomized.orbit_analysis import OrbitAnalysis
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.pulses.pulse import Pulse

_POPULATION = 12
_SEQUENCES = 10  # The random sequences that each candidate plays.
_CHECKS = 60  # Fresh sequences on which the start and the result are compared.
_AVERAGED = 3  # The last generations, whose means give the result.
# The optimiser's first steps, in radians of error, along the stiff and soft `_directions`.
_STIFF = 0.03
_SOFT = 0.4


class Orbit(SequenceExperiment):
    """Optimises amplitude, quadrature, detuning and chirp of X and SX together, by CMA-ES.

    The cost of a candidate is its mean P(1) after random Clifford sequences that should end in
    level 0. All candidates of a generation play the same sequences, which makes their ranking less
    noisy. The circuits depend on earlier counts, so this cannot be part of a composite experiment.

    The result "gates" is the tuned `GateSet`. It is good only if, on fresh sequences, it beats the
    start by two standard errors. "survival_before" and "survival_after" are the two probabilities
    of that comparison. "x_amplitude", "sx_chirp" and so on hold each parameter in Hz or seconds,
    with the optimiser's final spread as the uncertainty.

    A family `rx` is not tuned. It is left out of the result, with a warning.

    Args:
        physical_qubits: A list of one qubit.
        gates: The gate set to start from, of fixed pulses; by default the backend's.
        length: The number of Cliffords in a sequence. About 0.07 divided by the gate error at the
            start works well.
        budget: The most circuits to run, at least 600.
        seed: The seed of the sequences and of the optimiser.
        backend: The backend to run on.

    Examples:
        A run takes seconds on a simulator. This builds only its first job, which measures the
        start.

        >>> orbit = lf.experiments.Orbit([0], lf.GateSet.rwa(100e6, 20e-9), length=10, seed=1)
        >>> circuits = orbit.circuits()
        >>> len(circuits), circuits[0].metadata["stage"]
        (60, 'before')
    """

    def __init__(
        self,
        physical_qubits: Sequence[int],
        gates: GateSet | None = None,
        length: int = 40,
        budget: int = 5000,
        seed: int | None = None,
        backend: BackendV2 | None = None,
    ) -> None:
        super().__init__(physical_qubits, OrbitAnalysis(), gates, backend)
        self._length = checks.integer("length", length, 1, 10**5)
        self._budget = checks.integer("budget", budget, 600)
        self._seed = None if seed is None else checks.integer("seed", seed)

    def circuits(self) -> list[QuantumCircuit]:
        """Build the first job's circuits. The later ones depend on the counts.

        Returns:
            The circuits that measure the start.
        """
        sequences = self._sequences(_CHECKS, np.random.default_rng(self._seed))
        return _circuits(self.gates, sequences, stage="before")

    def _finalize(self) -> None:
        super()._finalize()
        if self.gates.rx is not None:
            warn_of_dropped_family("Orbit")

    def _submit(
        self, circuits: list[QuantumCircuit], sampler: Any, run_options: dict[str, Any]
    ) -> Iterator[JobV1]:
        seeds = np.random.default_rng(run_options.get("seed_simulator"))
        counts: list[dict[str, int]] = []
        for batch in self._batches(counts, self._full_scale()):
            options = dict(run_options)
            if options.get("seed_simulator") is not None:
                options["seed_simulator"] = int(seeds.integers(2**31))
            batch = [placed(circuit, self.physical_qubits[0]) for circuit in batch]
            for job in super()._submit(batch, sampler, options):
                yield job
                counts += counts_of(job)

    def _batches(
        self, counts: list[dict[str, int]], full_scale: float
    ) -> Iterator[list[QuantumCircuit]]:
        """Yield the circuits of each job in turn. The same seed and counts give the same circuits.

        Args:
            counts: A list to which the caller appends each circuit's counts, before it asks for
                the next job.
            full_scale: The largest drive that the port can play, in Hz.
        """
        start = self.gates
        rng = np.random.default_rng(self._seed)
        checking = self._sequences(_CHECKS, rng)
        directions = _directions(start)
        optimiser = CMA(
            np.zeros(len(directions)), 1.0, seed=rng.integers(2**31), population_size=_POPULATION
        )
        yield _circuits(start, checking, stage="before")
        means = []
        clipped = 0
        for generation in range(self._generations()):
            sequences = self._sequences(_SEQUENCES, rng)
            points: list[Array] = []
            batch = []
            while len(points) < _POPULATION:
                point = optimiser.ask()
                try:
                    candidate = _moved(start, directions @ point)
                except ValueError:  # The pulse cannot be played; draw another.
                    continue
                pulses = candidate.pulses.values()
                if min(headroom(pulse, start, full_scale) for pulse in pulses) < 1:
                    clipped += 1
                    checks.integer("the number of candidates beyond full scale", clipped, 0, 10**4)
                    continue
                points.append(point)
                batch += _circuits(candidate, sequences, stage="search", generation=generation)
            yield batch
            excited = [each.get("1", 0) / sum(each.values()) for each in counts[-len(batch) :]]
            losses = np.reshape(excited, (_POPULATION, _SEQUENCES)).mean(axis=1)
            optimiser.tell(list(zip(points, losses.tolist(), strict=True)))
            means.append(optimiser.mean)
        tuned = _moved(start, directions @ np.mean(means[-_AVERAGED:], axis=0))
        spreads = np.std([directions @ optimiser.ask() for _ in range(200)], axis=0).tolist()
        final = _circuits(tuned, checking, stage="after")
        final[0].metadata.update(gates=tuned.__json_encode__(), spreads=spreads)
        yield final

    def _generations(self) -> int:
        return (self._budget - 2 * _CHECKS) // (_POPULATION * _SEQUENCES)

    def _size(self) -> tuple[int, int]:
        """Return the numbers of jobs and of circuits that a run takes."""
        generations = self._generations()
        return generations + 2, generations * _POPULATION * _SEQUENCES + 2 * _CHECKS

    def _sequences(self, count: int, rng: np.random.Generator) -> list[list[int]]:
        return [random_sequence(self._length, rng, extra_x=EQUAL_X_AND_SX) for _ in range(count)]


class OrbitJob(SequenceExperiment):
    """One job of an `Orbit`, for a caller that runs the jobs itself and keeps the counts."""

    def __init__(self, orbit: Orbit, circuits: list[QuantumCircuit]) -> None:
        super().__init__(orbit.physical_qubits, None, orbit.gates, None)
        self.experiment_type = orbit.experiment_type
        self._circuits = circuits

    def circuits(self) -> list[QuantumCircuit]:
        """Return the circuits that were given."""
        return self._circuits


def _circuits(gates: GateSet, sequences: list[list[int]], **metadata: Any) -> list[QuantumCircuit]:
    cliffords = clifford_gates(gates)
    return [
        sequence(
            (gate for index in indices for gate in cliffords[index]), sample=sample, **metadata
        )
        for sample, indices in enumerate(sequences)
    ]


def _directions(gates: GateSet) -> Array:
    """Return the matrix that maps the optimiser's variables to changes of the pulse parameters.

    It has a 4 x 4 block for each pulse, with rows in the order of `UNITS`. Its columns are steps
    that each cost about the same error. With each parameter in units of `one_radian`, to first
    order::

        tilt of the gate's axis is proportional to chirp - quadrature + kappa detuning

    Steps that keep this sum hardly change the error, and can be much longer than steps that change
    it.
    """
    blocks = []
    fractions = np.linspace(0, 1, 101)
    for name, pulse in gates.pulses.items():
        checks.instance(f"gates.{name}", pulse, Pulse)
        angle = GATE_ANGLES[name]
        shape = pulse.envelope.values(fractions)
        progress = cumulative_trapezoid(shape.real, fractions, initial=0) / pulse.envelope.area
        # How much a Z rotation at each moment tilts the gate's axis.
        exposure = np.cos(angle * (progress - 0.5))
        kappa = exposure.sum() * pulse.envelope.mean_power / (exposure @ np.abs(shape) ** 2)
        # SX has a quarter of X's power, so one radian of phase takes four times the quadrature.
        soft = _SOFT * (angle / math.pi) ** 2
        steps = [
            [_STIFF, 0, 0, 0],
            [0, 0, 0, _STIFF],
            [0, soft, 0, soft],
            [0, 0, soft / kappa, -soft],
        ]
        radians = np.array([one_radian(pulse, parameter, angle) for parameter in UNITS])
        blocks.append((np.array(steps) * radians).T)
    return block_diag(*blocks)


def _moved(gates: GateSet, change: Array) -> GateSet:
    """Return the gate set with `change` added to its parameters, in the order of `_directions`."""
    pulses = {}
    for name, steps in zip(gates.pulses, change.reshape(-1, len(UNITS)).tolist(), strict=True):
        pulse = getattr(gates, name)
        pulses[name] = pulse.replace(
            **{key: getattr(pulse, key) + step for key, step in zip(UNITS, steps, strict=True)}
        )
    return gates.replace(**pulses, rx=None)
