"""Samples a group with Qiskit Aer, where it has too many qubits for the exact simulation.

Each qubit's or pair's pulse-level channel from one event to the next becomes a Kraus instruction on
two levels a qubit. Aer runs one such circuit for each member of the ensemble of carrier phases and
frequency offsets. `groups.Group` decides when this module is used.
"""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Sequence
from functools import reduce
from types import ModuleType

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.circuit.library import UnitaryGate

from qiskit_lowfreq._utils.compiled import thread_count
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.scheduling.timeline import Event
from qiskit_lowfreq.simulation.propagation.segment_maps import COMPONENTS
from qiskit_lowfreq.simulation.sampling.averaging import Ensemble
from qiskit_lowfreq.simulation.sampling.outcomes import Outcomes, Splitter
from qiskit_lowfreq.solvers import packing

APPROXIMATION = (
    "Qiskit Aer ran a group of qubits as two levels each: at every CZ, measurement and reset, "
    "leaked population is put into level 1, and channels drop Kraus operators below 1e-7"
)
MOST_DRAWS = 256  # Circuits for Aer, each at one starting phase and one offset for each qubit.

_NEGLIGIBLE = 1e-7  # A Kraus operator with less weight than this is dropped.
_BYTES = 16  # The size of one complex amplitude.
_MOST_ATTEMPTS = 10**7
_SPARE_SHOTS = 1.2  # Rejection sampling draws this margin, so one more round usually suffices.
# Roughly what one gate costs in one shot, in units of an amplitude's update.
_GATE_OVERHEAD = 2000
_MATRIX_PRODUCT_OVERHEAD = 1e4
_BOND_COST = 30  # Times the bond dimension cubed, for a singular value decomposition.


def aer_method(
    events: list[Event], group: list[int], evolving: Sequence[tuple[int, ...]], shots: int
) -> str:
    """Return the name of the Aer method that is estimated to be quickest and fits the memory.

    `evolving` lists the coupled pairs, and may list lone qubits too. `shots` counts the shots that
    each need an evolution of their own. A ValueError is raised if no method fits half of the
    machine's memory.
    """
    count = len(group)
    crossings = np.zeros(count - 1)
    for event in events:
        if event.name == "cz":
            left, right = sorted(map(group.index, event.qubits))
            crossings[left:right] += 1
    for pair in (each for each in evolving if len(each) > 1 and each[0] in group):
        segments = 1 + sum(not set(pair).isdisjoint(event.qubits) for event in events)
        left, right = map(group.index, pair)
        crossings[left:right] += 2 * segments
    # Each CZ can double the rank across the cuts between its qubits. A pair's segment counts twice.
    sides = np.minimum(np.arange(1, count), np.arange(count - 1, 0, -1))
    # The caps only keep the floats finite.
    bond = 2.0 ** min(np.minimum(crossings, sides).max(initial=0), 100)
    amplitudes = 2.0 ** min(count, 300)
    matrix_product_gate = _BOND_COST * bond**3 + _MATRIX_PRODUCT_OVERHEAD
    needs = {  # The amplitudes that are held, and the cost of a gate in all shots.
        "statevector": (amplitudes, shots * (amplitudes + _GATE_OVERHEAD)),
        "matrix_product_state": (4 * count * bond**2, shots * matrix_product_gate),
    }
    if _measures_only_last(events):
        needs["density_matrix"] = (amplitudes**2, 4 * amplitudes**2)
    memory = _physical_memory() / 2
    fitting = {name: cost for name, (held, cost) in needs.items() if held * _BYTES <= memory}
    if not fitting:
        least = min(held for held, _ in needs.values()) * _BYTES
        raise ValueError(
            f"circuit must fit half of this machine's memory, {memory / 1e9:.3g} GB, got "
            f"{count} joined qubits that could need {least / 1e9:.3g} GB; use fewer qubits or CZs"
        )
    return min(fitting, key=fitting.__getitem__)


def sample_wide(
    events: list[Event],
    group: list[int],
    evolving: list[tuple[int, ...]],
    ensemble: Ensemble,
    read: list[Event],
    given: dict[int, Array],
    cz_error: float,
    splitter: Splitter,
) -> tuple[Outcomes, float]:
    """Return the levels that the measurements in `read` find, and an estimate of the leakage.

    Aer cannot condition on the reports in `given`, so this uses rejection sampling: a shot is kept
    with the probability that its levels give those reports.
    """
    wanted = int(splitter.total)
    sampler = _Sampler(events, group, evolving, ensemble, cz_error, splitter.rng)
    measures = [event for event in events if event.name == "measure"]
    kept: list[Outcomes] = []
    found = attempts = 0
    while found < wanted:
        shots = math.ceil((wanted - found) * _SPARE_SHOTS * attempts / max(found, 1)) or wanted
        attempts += shots
        if given and attempts > _MOST_ATTEMPTS:
            raise ValueError(
                f"circuit must have branches that Qiskit Aer meets within {_MOST_ATTEMPTS:g} "
                f"shots, got one on {len(group)} joined qubits with {found} of {wanted} shots; "
                "use fewer conditions or fewer shots"
            )
        levels, weights = sampler.run(shots)
        for column, event in enumerate(measures):
            if id(event) in given:
                weights = splitter.rng.binomial(weights, given[id(event)][levels[:, column]])
        kept.append(Outcomes(levels, weights))
        found += int(weights.sum())
    levels, weights = map(np.concatenate, zip(*kept, strict=True))
    if found > wanted:
        weights = splitter.rng.multivariate_hypergeometric(weights, wanted)
    columns = [list(map(id, measures)).index(id(event)) for event in read]
    return Outcomes(levels[weights > 0][:, columns], weights[weights > 0]), _leakage(
        ensemble, evolving
    )


def import_aer() -> ModuleType:
    """Return the `qiskit_aer` module, or raise an ImportError that says how to install it."""
    try:
        import qiskit_aer.noise
    except ImportError as error:
        raise ImportError(
            'circuits that join more than 7 qubits need Qiskit Aer: pip install ".[aer]" in a '
            "clone of qiskit-lowfreq"
        ) from error
    return qiskit_aer


class _Sampler:
    """Draws all measurements of a group, with one Aer circuit for each member of the ensemble."""

    def __init__(
        self,
        events: list[Event],
        group: list[int],
        evolving: list[tuple[int, ...]],
        ensemble: Ensemble,
        cz_error: float,
        rng: np.random.Generator,
    ) -> None:
        self.aer = import_aer()
        self.events = events
        self.group = group
        self.evolving = evolving
        self.ensemble = ensemble
        self.rng = rng
        self.measures = sum(event.name == "measure" for event in events)
        self.cz_noise = None
        if cz_error:  # 4 / 3 as in the exact engine's channel.
            self.cz_noise = self.aer.noise.depolarizing_error(4 / 3 * cz_error, 2).to_instruction()

    def run(self, shots: int) -> Outcomes:
        """Return the outcomes of `shots` shots, each from a randomly drawn member."""
        if not self.measures:
            return Outcomes(np.empty((1, 0), np.uint8), np.array([shots]))
        simulator = self.aer.AerSimulator(max_parallel_threads=thread_count())
        rows = []
        weights = []
        for member, share in enumerate(self.rng.multinomial(shots, self.ensemble.weights).tolist()):
            if not share:
                continue
            seed = int(self.rng.integers(2**31))
            circuit = self._circuit(member)
            unitary = circuit.count_ops().keys() <= {"unitary", "cz", "measure"}
            evolutions = 1 if unitary and _measures_only_last(self.events) else share
            method = aer_method(self.events, self.group, self.evolving, evolutions)
            result = simulator.run(
                circuit, method=method, shots=share, seed_simulator=seed
            ).result()
            if not result.success:
                raise RuntimeError(f"Qiskit Aer failed: {result.status}")
            for bits, count in result.get_counts().items():
                rows.append([int(bit) for bit in reversed(bits)])
                weights.append(count)
        return Outcomes(np.array(rows, np.uint8), np.array(weights))

    def _circuit(self, member: int) -> QuantumCircuit:
        circuit = QuantumCircuit(len(self.group), self.measures)
        segments = [iter(maps) for maps in self.ensemble.maps]
        measured = 0
        for event in self.events:
            wires = [self.group.index(qubit) for qubit in event.qubits]
            for qubits, own in zip(self.evolving, segments, strict=True):
                if (
                    not set(qubits).isdisjoint(event.qubits)
                    and (maps := next(own, None)) is not None
                ):
                    # Qiskit takes the first wire as the lowest bit.
                    lowest_first = [self.group.index(qubit) for qubit in reversed(qubits)]
                    circuit.append(
                        _instruction(maps[member], len(qubits)), lowest_first, copy=False
                    )
            if event.name == "cz":
                circuit.cz(*wires)
                if self.cz_noise is not None:
                    circuit.append(self.cz_noise, wires, copy=False)
            elif event.name == "reset":
                circuit.reset(wires[0])
            else:
                circuit.measure(wires[0], measured)
                measured += 1
        return circuit


def _measures_only_last(events: list[Event]) -> bool:
    last = {qubit: event for event in events for qubit in event.qubits}
    return all(event.name != "measure" or last[event.qubits[0]] is event for event in events)


def _on_each(matrix: Array, qubits: int) -> Array:
    return matrix if qubits == 1 else np.kron(matrix, matrix).astype(float)


def _instruction(visible_map: Array, qubits: int) -> Instruction:
    """Return a segment's channel as an instruction on two levels of each of its qubits.

    The Kraus operators come from the eigenvectors of the Choi matrix. A map with a single input
    component is a first segment, and prepares its state from level 0.
    """
    size = 2**qubits
    kept = np.eye(4, COMPONENTS)
    lumping = kept.copy()
    lumping[3, 4] = 1.0  # What leaks joins the population of level 1.
    outputs, inputs = visible_map.shape  # A qubit of two levels has no leaked component.
    block = _on_each(lumping, qubits)[:, :outputs] @ visible_map
    factors = itertools.product(packing.hermitian_basis(2), repeat=qubits)
    basis = np.array([reduce(np.kron, each) for each in factors])
    if block.shape[1] == 1:
        chances, vectors = np.linalg.eigh(np.tensordot(block[:, 0], basis, 1))
        # A mixture of unitaries, each of which takes |0> to one eigenvector.
        unitaries = np.array([np.roll(vectors, -shift, axis=1) for shift in range(size)])
        operators = np.sqrt(np.abs(chances))[:, None, None] * unitaries
    else:
        block = block @ _on_each(kept, qubits).T[:inputs]
        choi = np.einsum("oij,on,nkl->ikjl", basis, block, basis.conj(), optimize=qubits > 1)
        chances, vectors = np.linalg.eigh(choi.reshape(size**2, size**2))
        operators = (vectors * np.sqrt(np.abs(chances))).T.reshape(-1, size, size)
    # The nearest isometry keeps the trace exactly, as Aer demands.
    left, _, right = np.linalg.svd(
        operators[chances > _NEGLIGIBLE].reshape(-1, size), full_matrices=False
    )
    kraus = list((left @ right).reshape(-1, size, size))
    if len(kraus) == 1:
        return UnitaryGate(kraus[0], check_input=False)
    return Instruction("kraus", qubits, 0, kraus)


def _leakage(ensemble: Ensemble, evolving: list[tuple[int, ...]]) -> float:
    """Estimate the leakage as the sum of what each segment leaks from a maximally mixed state.

    A first segment starts from the initial state instead.
    """
    logical = np.array([1.0, 0, 0, 1, 0])
    total = 0.0
    for qubits, own in zip(evolving, ensemble.maps, strict=True):
        mixed = _on_each(logical / 2, len(qubits))
        leaked = _on_each(logical + np.eye(COMPONENTS)[4], len(qubits))
        leaked -= _on_each(logical, len(qubits))
        for maps in own:
            start = np.ones(1) if maps.shape[2] == 1 else mixed[: maps.shape[2]]
            total += float(ensemble.weights @ (maps @ start) @ leaked[: maps.shape[1]])
    return max(total, 0.0)


def _physical_memory() -> float:
    if not hasattr(os, "sysconf"):  # Windows
        return 8e9
    return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
