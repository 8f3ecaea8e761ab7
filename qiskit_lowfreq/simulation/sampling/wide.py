"""Samples a group with Qiskit Aer, where it has too many qubits for the exact simulation.

Each qubit's pulse-level channel from one event to the next becomes a Kraus instruction on two
levels. Aer runs one such circuit for each member of the ensemble of carrier phases and frequency
offsets. `groups.Group` decides when this module is used.
"""

from __future__ import annotations

import math
import os
from types import ModuleType

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.circuit.library import UnitaryGate

from qiskit_lowfreq._utils.compiled import thread_count
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.scheduling.timeline import Event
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


def aer_method(events: list[Event], group: list[int], shots: int) -> str:
    """Return the name of the Aer method that is estimated to be quickest and fits the memory.

    `shots` counts the shots that each need an evolution of their own. A ValueError is raised if no
    method fits half of the machine's memory.
    """
    count = len(group)
    crossings = np.zeros(count - 1)
    for event in events:
        if event.name == "cz":
            left, right = sorted(map(group.index, event.qubits))
            crossings[left:right] += 1
    # Each CZ can double the rank across the cuts between its qubits.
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
    sampler = _Sampler(events, group, ensemble, cz_error, splitter.rng)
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
    return Outcomes(levels[weights > 0][:, columns], weights[weights > 0]), _leakage(ensemble)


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
        ensemble: Ensemble,
        cz_error: float,
        rng: np.random.Generator,
    ) -> None:
        self.aer = import_aer()
        self.events = events
        self.group = group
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
            method = aer_method(self.events, self.group, evolutions)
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
            for wire in wires:
                circuit.append(_instruction(next(segments[wire])[member]), [wire], copy=False)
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


def _instruction(visible_map: Array) -> Instruction:
    """Return a segment's channel as an instruction on two levels.

    The Kraus operators come from the eigenvectors of the Choi matrix. A map with a single input
    component is a qubit's first segment, and prepares its state from level 0.
    """
    block = visible_map[:4, :4].copy()
    block[3] += visible_map[4:, :4].sum(axis=0)  # What leaks joins the population of level 1.
    if block.shape[1] == 1:
        state = np.tensordot(block[:, 0], packing.hermitian_basis(2), 1)
        chances, vectors = np.linalg.eigh(state)
        # A mixture of two unitaries, each of which takes |0> to one eigenvector.
        unitaries = np.array([vectors, vectors[:, ::-1]])
        operators = np.sqrt(np.abs(chances))[:, None, None] * unitaries
    else:
        superoperator = packing.unpack_channel(block).reshape(2, 2, 2, 2)
        choi = superoperator.swapaxes(1, 2).reshape(4, 4)
        chances, vectors = np.linalg.eigh(choi)
        operators = (vectors * np.sqrt(np.abs(chances))).T.reshape(4, 2, 2)
    # The nearest isometry keeps the trace exactly, as Aer demands.
    left, _, right = np.linalg.svd(
        operators[chances > _NEGLIGIBLE].reshape(-1, 2), full_matrices=False
    )
    kraus = list((left @ right).reshape(-1, 2, 2))
    if len(kraus) == 1:
        return UnitaryGate(kraus[0], check_input=False)
    return Instruction("kraus", 1, 0, kraus)


def _leakage(ensemble: Ensemble) -> float:
    """Estimate the leakage as the sum of what each segment leaks from a maximally mixed qubit.

    A qubit's first segment starts from its initial state instead.
    """
    total = 0.0
    for visible_map in (each for maps in ensemble.maps for each in maps):
        populations = [0] if visible_map.shape[2] == 1 else [0, 3]
        leaked = visible_map[:, 4:, populations].sum(axis=1).mean(axis=1)
        total += float(ensemble.weights @ leaked)
    return max(total, 0.0)


def _physical_memory() -> float:
    if not hasattr(os, "sysconf"):  # Windows
        return 8e9
    return float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
