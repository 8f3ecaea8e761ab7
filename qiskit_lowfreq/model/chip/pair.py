"""`Pair`: the dressed frequencies and the ZZ of two coupled qubits, as a user sees them."""

from __future__ import annotations

from dataclasses import dataclass

from qiskit_lowfreq.model.chip.cluster import Cluster
from qiskit_lowfreq.model.chip.coupling import Coupling
from qiskit_lowfreq.model.qubit import Qubit


@dataclass(frozen=True)
class Pair:
    """Two qubits of a chip that are coupled. `Chip.pairs` gives these.

    The logical states are the dressed ones, and a measurement tells those apart.

    Attributes:
        indices: The two qubits' indices on the chip, ascending.
        qubits: Their bare models.
        coupling: What joins them.

    Examples:
        >>> round(lf.presets.example_pair().pairs[0, 1].zz)
        3354
    """

    indices: tuple[int, int]
    qubits: tuple[Qubit, Qubit]
    coupling: Coupling

    @property
    def frequencies(self) -> tuple[float, float]:
        """Each qubit's dressed 0-1 frequency in Hz, while the other is in level 0."""
        first, second = self._cluster.frequencies
        return first, second

    @property
    def zz(self) -> float:
        """E11 - E10 - E01 + E00 in Hz: how far one qubit's level 1 raises the other's frequency."""
        return self._cluster.zz(*self.indices)

    @property
    def _cluster(self) -> Cluster:
        return Cluster(self.indices, self.qubits, ((self.indices, self.coupling),))

    def __repr__(self) -> str:
        first, second = (frequency / 1e6 for frequency in self.frequencies)
        return (
            f"Pair({self.indices}, dressed at {first:.4f} and {second:.4f} MHz, "
            f"ZZ = {self.zz / 1e3:.4g} kHz)"
        )
