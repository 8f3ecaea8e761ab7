"""Standard and interleaved randomized benchmarking of any gate set.

The sequences and the fits are those of qiskit-experiments. These subclasses play them with a given
gate set's pulses, so that candidates can be compared without changing the backend.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.circuit.library import SXGate, XGate
from qiskit.providers import BackendV2, Options
from qiskit.quantum_info import Clifford
from qiskit_experiments import library

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.experiments.base import (
    PulseExperiment,
    Seed,
    checked_seed,
    counts_list,
    one_qubit,
    with_pulses,
)
from qiskit_lowfreq.pulses.gate_set import GateSet


class _WithGateSet(PulseExperiment):
    """Puts the pulses in after the stock experiment has counted its x and sx gates."""

    @classmethod
    def _default_transpile_options(cls) -> Options:
        options = super()._default_transpile_options()
        options.update_options(basis_gates=["rz", "sx", "x"])
        return options

    def _transpiled_circuits(self) -> list[QuantumCircuit]:
        return [with_pulses(circuit, self.gates) for circuit in super()._transpiled_circuits()]


class StandardRB(_WithGateSet, library.StandardRB):
    """The `StandardRB` of qiskit-experiments, for a gate set that need not be the backend's.

    The results are the stock ones: the error per Clifford "EPC", the errors per gate "EPG_x" and
    "EPG_sx", and the decay per Clifford "alpha". Every pulse is taken to have the same error. A
    Clifford takes 5/6 of a pulse on average, or one pulse if X is played as two SX.

    Args:
        physical_qubits: A list of one qubit.
        lengths: At least three sequence lengths, in Cliffords.
        gates: The gate set; by default the backend's.
        num_samples: The number of independent random sequences of each length, at least two.
        seed: The seed of the random sequences.
        backend: The backend to run on.
        full_sampling: Whether each length has sequences of its own. Otherwise a longer sequence
            continues a shorter one.

    Examples:
        >>> qubit = lf.Qubit.two_level(100e6, t1=2e-6, t2=2e-6)
        >>> backend = lf.FluxoniumBackend(qubit, lf.design_gates(qubit, 40e-9, "chirp"))
        >>> experiment = lf.experiments.StandardRB([0], [1, 30, 100], num_samples=3, seed=1)
        >>> data = experiment.run(backend, seed_simulator=1).block_for_results()
        >>> found = data.analysis_results("EPG_sx", dataframe=True).iloc[0].value
        >>> round(found.nominal_value, 2)  # The coherence limit is 40 ns / (2 T1).
        0.01
    """

    def __init__(
        self,
        physical_qubits: Sequence[int],
        lengths: Iterable[int],
        gates: GateSet | None = None,
        num_samples: int = 10,
        seed: Seed = None,
        backend: BackendV2 | None = None,
        *,
        full_sampling: bool = True,
    ) -> None:
        sampling = _checked_sampling(lengths, num_samples, seed, full_sampling)
        super().__init__(one_qubit(physical_qubits), backend=backend, **sampling)
        self._use_gates(gates)
        self._store_arguments(lengths=sampling["lengths"])

    def _finalize(self) -> None:
        """Tell the analysis how many pulses an X takes, unless the user has set the ratios."""
        super()._finalize()
        ratios = {pulses: {"rz": 0.0, "sx": 1.0, "x": float(pulses)} for pulses in (1, 2)}
        if self.analysis.options.gate_error_ratio in ("default", *ratios.values()):
            self.analysis.set_options(gate_error_ratio=ratios[len(self.gates.spelling("x"))])


class InterleavedRB(_WithGateSet, library.InterleavedRB):
    """The `InterleavedRB` of qiskit-experiments, for a gate set that need not be the backend's.

    Its result "EPC" is the average gate error of the interleaved gate.

    Args:
        physical_qubits: A list of one qubit.
        lengths: At least three sequence lengths, in Cliffords.
        gate: The gate to interleave: "x", "sx", or a Clifford in a form that the stock experiment
            takes, made of x, sx, rz and delays.
        gates: The gate set; by default the backend's.
        num_samples: The number of independent random sequences of each length, at least two.
        seed: The seed of the random sequences.
        backend: The backend to run on.
        full_sampling: As for `StandardRB`.
        circuit_order: "RIRIRI" to alternate reference and interleaved circuits, or "RRRIII".

    Examples:
        >>> qubit = lf.Qubit.two_level(100e6, t1=2e-6, t2=2e-6)
        >>> backend = lf.FluxoniumBackend(qubit, lf.design_gates(qubit, 40e-9, "chirp"))
        >>> experiment = lf.experiments.InterleavedRB([0], [1, 30, 99], "x", num_samples=3, seed=1)
        >>> data = experiment.run(backend, seed_simulator=1).block_for_results()
        >>> found = data.analysis_results("EPC", dataframe=True).iloc[0].value
        >>> round(found.nominal_value, 2)  # The coherence limit is 40 ns / (2 T1).
        0.01
    """

    def __init__(
        self,
        physical_qubits: Sequence[int],
        lengths: Iterable[int],
        gate: str | QuantumCircuit | Instruction | Clifford = "x",
        gates: GateSet | None = None,
        num_samples: int = 10,
        seed: Seed = None,
        backend: BackendV2 | None = None,
        *,
        full_sampling: bool = True,
        circuit_order: str = "RIRIRI",
    ) -> None:
        checks.instance("gate", gate, str, QuantumCircuit, Instruction, Clifford)
        if isinstance(gate, str):
            gate = {"x": XGate, "sx": SXGate}[checks.choice("gate", gate, ("x", "sx"))]()
        sampling = _checked_sampling(lengths, num_samples, seed, full_sampling)
        order = checks.choice("circuit_order", circuit_order, ("RIRIRI", "RRRIII"))
        qubits = one_qubit(physical_qubits)
        super().__init__(gate, qubits, backend=backend, circuit_order=order, **sampling)
        self._use_gates(gates)
        self._store_arguments(lengths=sampling["lengths"])


def _checked_sampling(
    lengths: Iterable[int], num_samples: int, seed: Seed, full_sampling: bool
) -> dict[str, Any]:
    """Return the arguments that choose the sequences, by the names of the stock experiments."""
    return {
        "lengths": counts_list("lengths", lengths, fewest=3),
        "num_samples": checks.integer("num_samples", num_samples, 2),
        "seed": checked_seed(seed),
        "full_sampling": checks.flag("full_sampling", full_sampling),
    }
