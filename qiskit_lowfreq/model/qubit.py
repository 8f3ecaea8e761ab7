"""The driven qubit as energies and a drive matrix."""

from __future__ import annotations

import copy
import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qiskit_lowfreq._utils import checks, documents
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model import qubit_file, truncation
from qiskit_lowfreq.model.circuit import fluxonium_circuit, object_circuit
from qiskit_lowfreq.model.gauge import fix_gauge, has_parity
from qiskit_lowfreq.model.untruncated import UntruncatedModel


@dataclass(frozen=True, init=False, repr=False)
class Qubit:
    """An immutable qubit: its levels, their coupling to a drive D(t), and its decoherence.

        H(t) = sum_j w_j |j><j| + D(t) N,    w_j = 2 pi energies[j]

    On two levels this is Eq. (2) of the paper. On four, Eq. (17) gives it in the drive frame.

    This constructor takes the levels as they are given, and a gate warns if they may be too few.
    `fluxonium` and `from_scqubits` keep the whole circuit instead, and each result is then
    converged in the number of levels.

    Args:
        energies: Level energies in Hz, ascending. They are shifted to start at 0.
        drive_matrix: The Hermitian operator N that the drive couples to, with its signs. It is
            scaled to N[0, 1] = 1, and each level's phase is chosen to make N[j - 1, j] positive.
        t1: Relaxation time in seconds, or None for no relaxation.
        t2: Coherence time in seconds, at most 2 t1, or None for no pure dephasing.
        thermal_population: The share of level 1 at equilibrium, where every shot starts.
        t2_star: Ramsey's 1/e time in seconds, at most t2. It adds slow noise: a frequency offset
            that is steady within a shot and Gaussian across shots. An echo still sees t2.

    Example:
        >>> lf.Qubit([0, 100e6, 4e9], [[0, 1, 0], [1, 0, 15], [0, 15, 0]], t1=75e-6)
        Qubit(100 MHz, 3 levels, t1=7.5e-05)
    """

    energies: Array = field(compare=False)
    drive_matrix: NDArray[Any] = field(compare=False)
    t1: float | None
    t2: float | None
    thermal_population: float
    _value: bytes  # Equality and hashing go by value, so equal qubits share cached tables.
    t2_star: float | None = None
    _untruncated: bool = False
    _circuit: UntruncatedModel | None = field(default=None, compare=False)

    def __init__(
        self,
        energies: ArrayLike,
        drive_matrix: ArrayLike,
        t1: float | None = None,
        t2: float | None = None,
        *,
        thermal_population: float = 0.0,
        t2_star: float | None = None,
    ) -> None:
        levels = _checked_energies(energies)
        matrix = fix_gauge(drive_matrix, len(levels))
        t1 = _checked_time("t1", t1)
        t2 = _checked_time("t2", t2)
        if t1 is not None and t2 is not None and t2 > 2 * t1 * (1 + 1e-12):
            raise ValueError(f"t2 must be at most 2 * t1 = {2 * t1:g}, got {t2:g}")
        t2_star = _checked_time("t2_star", t2_star)
        echo = t2 or 2 * (t1 or math.inf)
        if t2_star is not None and t2_star > echo:
            raise ValueError(f"t2_star must be at most the echo's {echo:g} s, got {t2_star:g}")
        levels.flags.writeable = False
        matrix.flags.writeable = False
        vars(self).update(
            energies=levels,
            drive_matrix=matrix,
            t1=t1,
            t2=t2,
            t2_star=t2_star,
            thermal_population=checks.between("thermal_population", thermal_population, 0, 0.5),
            _value=levels.tobytes() + matrix.tobytes(),
        )

    @classmethod
    def fluxonium(
        cls,
        EJ: float,
        EC: float,
        EL: float,
        flux: float = 0.5,
        drive: str = "charge",
        levels: int | None = None,
        t1: float | None = None,
        t2: float | None = None,
        *,
        cutoff: int | None = None,
        thermal_population: float = 0.0,
        t2_star: float | None = None,
    ) -> Qubit:
        """A fluxonium, diagonalised by scqubits.

        Its Hamiltonian is Eq. (1) of the paper,

            H = 4 EC n^2 + EL phi^2 / 2 - EJ cos(phi - 2 pi flux)

        Args:
            EJ: Josephson energy in GHz.
            EC: Charging energy in GHz.
            EL: Inductive energy in GHz.
            flux: External flux in flux quanta.
            drive: "charge" to drive through n, or "flux" to drive through phi.
            levels: By default there is no truncation: every result is that of the whole circuit.
                A number makes the model exactly that many levels, with a warning wherever a
                gate is too strong for them.
            t1: As for `Qubit`.
            t2: As for `Qubit`.
            cutoff: Size of scqubits' oscillator basis. Converged by default; a given size that
                falls short raises a warning.
            thermal_population: As for `Qubit`.
            t2_star: As for `Qubit`.
        """
        levels = truncation.checked_levels(levels)
        circuit = fluxonium_circuit(EJ, EC, EL, flux, drive, cutoff, levels)
        qubit = cls._from_circuit(circuit, levels)
        return qubit.replace(t1=t1, t2=t2, thermal_population=thermal_population, t2_star=t2_star)

    @classmethod
    def from_scqubits(
        cls,
        obj: Any,
        drive: str = "charge",
        levels: int | None = None,
        t1: float | None = None,
        t2: float | None = None,
        *,
        thermal_population: float = 0.0,
        t2_star: float | None = None,
    ) -> Qubit:
        """A scqubits `Fluxonium`, `Transmon` or `TunableTransmon`, in scqubits' current units.

        The object is not changed. Its own cutoff is used, with a warning if that is too small;
        its `truncated_dim` is not. The other arguments are those of `Qubit.fluxonium`.
        """
        levels = truncation.checked_levels(levels)
        qubit = cls._from_circuit(object_circuit(obj, drive, levels), levels)
        return qubit.replace(t1=t1, t2=t2, thermal_population=thermal_population, t2_star=t2_star)

    @classmethod
    def _from_circuit(cls, circuit: UntruncatedModel, levels: int | None = None) -> Qubit:
        if levels is not None:
            truncation.warn_if_too_few(circuit, levels)
        shown = slice(levels or truncation.shown_levels(circuit))
        qubit = cls(circuit.energies[shown], circuit.drive_matrix[shown, shown])
        vars(qubit).update(_circuit=circuit, _untruncated=levels is None)
        return qubit

    @classmethod
    def two_level(
        cls,
        frequency: float,
        t1: float | None = None,
        t2: float | None = None,
        *,
        thermal_population: float = 0.0,
        t2_star: float | None = None,
    ) -> Qubit:
        """Two levels, `frequency` Hz apart, driven through sigma_x: Eq. (2) of the paper."""
        energies = [0.0, checks.frequency("frequency", frequency)]
        return cls(
            energies,
            [[0, 1], [1, 0]],
            t1,
            t2,
            thermal_population=thermal_population,
            t2_star=t2_star,
        )

    def replace(self, **changes: Any) -> Qubit:
        """A copy with some of the constructor's arguments changed, such as `t1=None`.

        With other `energies` or another `drive_matrix` it is no longer the circuit that it was
        built from, and its levels are taken as they are given.
        """
        changed = type(self)(**{**self._arguments(), **changes})
        if changed._value == self._value:
            vars(changed).update(_circuit=self._circuit, _untruncated=self._untruncated)
        return changed

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON. An existing file is replaced whole or not at all."""
        documents.save(path, self.__json_encode__())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Qubit:
        """Read a file written by `save`. The qubit equals the saved one to the last bit."""
        return documents.load(path, "Qubit", cls.__json_decode__)

    def __json_encode__(self) -> dict[str, Any]:
        return qubit_file.encode(vars(self))

    @classmethod
    def __json_decode__(cls, document: Any) -> Qubit:
        arguments, circuit, untruncated = qubit_file.decode(document)
        qubit = cls(**arguments)
        vars(qubit).update(_circuit=circuit, _untruncated=untruncated)
        return qubit

    def without_noise(self) -> Qubit:
        """A copy with no T1, T2, slow noise or thermal population."""
        quiet = copy.copy(self)
        vars(quiet).update(t1=None, t2=None, t2_star=None, thermal_population=0.0)
        return quiet

    @property
    def frequency(self) -> float:
        """The 0-1 transition frequency in Hz."""
        return float(self.energies[1])

    @property
    def levels(self) -> int:
        """The number of levels in `energies` and `drive_matrix`."""
        return len(self.energies)

    @property
    def chirp_unit(self) -> float:
        """The `Pulse.chirp` at which the paper's Omega_Delta is 1, in seconds.

        It is the factor of I^2 + Q^2 in Eq. (19) of the paper,

            (|N12|^2 / alpha_2 - |N03|^2 / alpha_3) / 2,    alpha_j = w_j - j w01
        """
        terms = [
            (-1) ** level * coupling**2 / (2 * alpha)
            for level, (coupling, alpha) in nearest_transitions(self).items()
        ]
        return float(sum(terms))

    @property
    def phase_period(self) -> float:
        """The period of every gate in the carrier phase: pi at half flux, otherwise 2 pi."""
        return math.pi if has_parity(self.drive_matrix) else 2 * math.pi

    def _arguments(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name[0] != "_"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"t2_star": None, **state})
        self.energies.flags.writeable = False
        self.drive_matrix.flags.writeable = False

    def __repr__(self) -> str:
        names = ("t1", "t2", "t2_star", "thermal_population")
        noise = "".join(
            f", {name}={getattr(self, name):g}" for name in names if getattr(self, name)
        )
        size = "whole circuit" if self._untruncated else f"{self.levels} levels"
        return f"Qubit({self.frequency / 1e6:.6g} MHz, {size}{noise})"


def nearest_transitions(qubit: Qubit) -> dict[int, tuple[float, float]]:
    """|N12| and |N03| with alpha_j = w_j - j w01 in rad/s, by upper level j, where they exist."""
    transitions = {}
    for lower, upper in [(1, 2), (0, 3)]:
        if upper < qubit.levels and qubit.drive_matrix[lower, upper] != 0:
            alpha = 2 * math.pi * (float(qubit.energies[upper]) - upper * qubit.frequency)
            if alpha == 0:
                raise ValueError(f"the qubit must be anharmonic at level {upper}, got alpha = 0")
            transitions[upper] = float(abs(qubit.drive_matrix[lower, upper])), alpha
    return transitions


def _checked_energies(energies: ArrayLike) -> Array:
    levels = checks.vector("energies", energies)
    checks.integer("the number of energies", len(levels), 2, truncation.MOST_LEVELS)
    if np.any(np.diff(levels) < 0):
        raise ValueError(f"energies must be in ascending order, got {levels}")
    levels = levels - levels[0]
    checks.frequency("energies[1] - energies[0]", levels[1])
    if levels[-1] > 1e12:
        raise ValueError(f"energies must be in Hz, below 1e12, got {levels[-1]:g}")
    return levels


def _checked_time(name: str, time: float | None) -> float | None:
    if time is None or (isinstance(time, float) and time == math.inf):
        return None
    return checks.duration(name, time, longest=1.0, likely="e-6")
