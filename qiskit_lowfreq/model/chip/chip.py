"""`Chip`: several qubits, and what each one's drive does to the others.

A chip only describes the device. `clusters` divides it into the systems that are simulated, and
`routes_to` tells the solvers which signals reach each of them.
"""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qiskit_lowfreq._utils import checks, documents
from qiskit_lowfreq.model.chip import chip_file
from qiskit_lowfreq.model.chip.cluster import Cluster
from qiskit_lowfreq.model.chip.coupling import Coupling, check_can_couple
from qiskit_lowfreq.model.chip.pair import Pair
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.signal_chain import Route, SignalChain
from qiskit_lowfreq.model.qubit import Qubit

Indices = tuple[int, int]

_LARGEST_LEAK = 0.5
_ANY_SPACING = 1e-9  # A filter of one tap does not depend on it.


@dataclass(frozen=True, init=False, repr=False)
class Chip:
    r"""Immutable qubits with their crosstalk and couplings, for `FluxoniumBackend`.

    Each qubit has one drive *port*, with the same index. Let :math:`D_k` be the signal that port k
    delivers to its own qubit, after its drive line. Qubit v then feels

    .. math::

        D_v + \sum_{s \ne v} C_{sv} D_s

    as its drive, where :math:`C_{sv}` is the leak from the source s to the victim v.

    Args:
        qubits: A list of `Qubit` objects.
        crosstalk: A dictionary from (source, victim) to a leak. That is a signed ratio of
            amplitudes, or a `DriveLine` whose gain and delay are kept as they are. For example,
            ``DriveLine.fir([0, -0.03], 2e-9)`` is a leak of -3% that comes 2 ns late.
        couplings: A dictionary from two qubits' indices to their `Coupling`. Both must come from
            `Qubit.fluxonium`, with the same kind of drive. A qubit may have at most one coupling.

    Examples:
        >>> lf.Chip([lf.Qubit.two_level(99e6), lf.Qubit.two_level(132e6)], {(0, 1): 0.03})
        Chip of 2 qubit(s)
          qubit 0: Qubit(99 MHz, 2 levels)
          qubit 1: Qubit(132 MHz, 2 levels)
          crosstalk from 0 to 1: 0.03
    """

    qubits: tuple[Qubit, ...]
    _crosstalk: tuple[tuple[Indices, float | DriveLine], ...]
    _pairs: tuple[Pair, ...]

    def __init__(
        self,
        qubits: Sequence[Qubit],
        crosstalk: Mapping[Indices, float | DriveLine] | None = None,
        couplings: Mapping[Indices, Coupling] | None = None,
    ) -> None:
        listed = tuple(checks.one_or_many("qubits", qubits, Qubit))
        leaks = {
            indices: _checked_leak(indices, leak, listed[indices[0]])
            for indices, leak in _by_indices("crosstalk", crosstalk, len(listed)).items()
        }
        vars(self).update(
            qubits=listed,
            _crosstalk=tuple(sorted(each for each in leaks.items() if each[1])),
            _pairs=_checked_pairs(_by_indices("couplings", couplings, len(listed)), listed),
        )

    @property
    def crosstalk(self) -> dict[Indices, float | DriveLine]:
        """A new dictionary from (source, victim) to each leak that is not zero."""
        return dict(self._crosstalk)

    @property
    def couplings(self) -> dict[Indices, Coupling]:
        """A new dictionary from ascending indices to each coupling that is not zero."""
        return {pair.indices: pair.coupling for pair in self._pairs}

    @property
    def pairs(self) -> dict[Indices, Pair]:
        """A new dictionary from ascending indices to each `Pair`, which has the dressed values."""
        return {pair.indices: pair for pair in self._pairs}

    @property
    def frequencies(self) -> tuple[float, ...]:
        """Each qubit's 0-1 frequency in Hz. That of a coupled qubit is the dressed one."""
        found = {index: qubit.frequency for index, qubit in enumerate(self.qubits)}
        for pair in self._pairs:
            found.update(zip(pair.indices, pair.frequencies, strict=True))
        return tuple(found.values())

    def replace(self, **changes: Any) -> Chip:
        """A copy with some of the constructor's arguments changed.

        Returns:
            A new `Chip`. This one stays as it is.
        """
        return type(self)(**{**self._arguments(), **changes})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the chip to a versioned JSON file. An existing file is replaced atomically."""
        documents.save(path, self.__json_encode__())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Chip:
        """Read a file that `save` wrote.

        Returns:
            The saved `Chip`.
        """
        return documents.load(path, "Chip", cls.__json_decode__)

    def __json_encode__(self) -> dict[str, Any]:
        return chip_file.encode(**self._arguments())

    @classmethod
    def __json_decode__(cls, document: Any) -> Chip:
        return cls(**chip_file.decode(document))

    def _arguments(self) -> dict[str, Any]:
        return {"qubits": self.qubits, "crosstalk": self.crosstalk, "couplings": self.couplings}

    def __repr__(self) -> str:
        lines = [f"Chip of {len(self.qubits)} qubit(s)"]
        lines += [f"qubit {index}: {qubit}" for index, qubit in enumerate(self.qubits)]
        lines += [f"crosstalk from {s} to {v}: {leak}" for (s, v), leak in self._crosstalk]
        lines += [f"{pair.coupling}: {pair}" for pair in self._pairs]
        return "\n  ".join(lines)


def as_chip(name: str, qubits: Qubit | Sequence[Qubit] | Chip) -> Chip:
    """The chip for an argument that is a qubit, a list of them or a chip."""
    return qubits if isinstance(qubits, Chip) else Chip(checks.one_or_many(name, qubits, Qubit))


def clusters(chip: Chip) -> list[Cluster]:
    """The chip's qubits as the systems that are simulated, in the order of their first qubits."""
    coupled = [pair._cluster for pair in chip._pairs]
    joined = {index for cluster in coupled for index in cluster.indices}
    lone = [Cluster.alone(qubit, k) for k, qubit in enumerate(chip.qubits) if k not in joined]
    return sorted(coupled + lone, key=lambda cluster: cluster.indices)


def leak_lines(chip: Chip) -> dict[Indices, DriveLine]:
    """The chip's crosstalk, with each number as a line."""
    return {
        indices: leak if isinstance(leak, DriveLine) else DriveLine.fir([leak], _ANY_SPACING)
        for indices, leak in chip.crosstalk.items()
    }


def routes_to(chip: Chip, chains: Sequence[SignalChain], *qubits: int) -> tuple[Route, ...]:
    """Every way by which a port's signal reaches these qubits, with their own ports' first.

    `chains` holds the DAC and the line of each port. A route's `drive` counts within `qubits`.
    """
    own = [Route(qubit, drive, chains[qubit]) for drive, qubit in enumerate(qubits)]
    leaks = [
        Route(source, qubits.index(victim), replace(chains[source], leak=line))
        for (source, victim), line in leak_lines(chip).items()
        if victim in qubits
    ]
    return (*own, *leaks)


def _by_indices(name: str, entries: Mapping[Indices, Any] | None, count: int) -> dict[Indices, Any]:
    """A dictionary whose keys are checked to be pairs of different qubits."""
    checks.instance(name, entries, Mapping, type(None))
    checked = {}
    for key, value in (entries or {}).items():
        if np.shape(key) != (2,) or key[0] == key[1]:
            raise ValueError(f"{name} must have pairs of different qubits as keys, got {key!r}")
        first, second = (checks.integer(f"a qubit in {name}", each, 0, count - 1) for each in key)
        checked[first, second] = value
    return checked


def _checked_pairs(couplings: dict[Indices, Any], qubits: tuple[Qubit, ...]) -> tuple[Pair, ...]:
    pairs: list[Pair] = []
    for given, coupling in couplings.items():
        name = f"couplings[{given}]"
        checks.instance(name, coupling, Coupling)
        if not coupling:
            continue
        for other in pairs:
            if shared := set(given) & set(other.indices):
                raise ValueError(
                    f"couplings must give each qubit at most one partner, got {other.indices} and "
                    f"{given} for qubit {min(shared)}; join pairs by a backend's coupling_map"
                )
        first, second = sorted(given)
        check_can_couple(name, (qubits[first], qubits[second]))
        pairs.append(Pair((first, second), (qubits[first], qubits[second]), coupling))
        checks.frequency(f"a dressed frequency of {name}", min(pairs[-1].frequencies))
    return tuple(sorted(pairs, key=lambda pair: pair.indices))


def _checked_leak(indices: Indices, leak: Any, source: Qubit) -> float | DriveLine:
    name = f"crosstalk[{indices}]"
    if not isinstance(leak, DriveLine):
        if isinstance(leak, complex):
            raise TypeError(f"{name} must be real, got {leak}; give a phase as a DriveLine's delay")
        return checks.between(f"{name} (a ratio, not dB)", leak, -_LARGEST_LEAK, _LARGEST_LEAK)
    if SignalChain(source.frequency, leak).amplifier is not None:
        raise ValueError(f"{name} must have no amplifier, got {leak}")
    gain = abs(leak.response(source.frequency))
    if gain > _LARGEST_LEAK:
        raise ValueError(
            f"{name} must have a gain of at most {_LARGEST_LEAK} at the source's frequency, got "
            f"{gain:.3g}; a leak keeps its gain, so write 3% as DriveLine.fir([0, 0.03], delay)"
        )
    return leak
