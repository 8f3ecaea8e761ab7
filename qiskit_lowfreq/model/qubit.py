"""`Qubit`: the energies, drive matrix and coherence times from which every calculation starts."""

from __future__ import annotations

import copy
import math
import os
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike, NDArray

from qiskit_lowfreq._utils import checks, documents
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.model import circuit as circuits
from qiskit_lowfreq.model import coherence, qubit_file, truncation
from qiskit_lowfreq.model.gauge import fix_gauge, has_parity
from qiskit_lowfreq.model.untruncated import CircuitParameters, UntruncatedModel

_LEVELS = ("energies", "drive_matrix")


@dataclass(frozen=True, init=False, repr=False)
class Qubit:
    r"""An immutable qubit: its levels, their coupling to a drive D(t), and its decoherence.

    .. math::

        H(t) = \sum_j \omega_j |j\rangle\langle j| + D(t) N

    Here :math:`\omega_j` is 2 pi times ``energies[j]``, and H and D are in rad/s. On two levels
    this is Eq. (2) of the paper. On four, Eq. (17) gives it in the drive frame.

    This constructor uses exactly the given levels, and solving a gate warns if they may be too few.
    `fluxonium` and `from_scqubits` make an *untruncated* model by default, on which each result is
    converged in the number of levels.

    Args:
        energies: Level energies in Hz, ascending. They are shifted to start at 0.
        drive_matrix: The Hermitian operator N, of shape (levels, levels) and with its signs. It is
            scaled to N[0, 1] = 1, and each level's phase is chosen to make N[j - 1, j] positive.
        t1: The relaxation time in seconds, or None for no relaxation.
        t2: The echo coherence time in seconds, at most 2 t1, or None for no pure dephasing.
        thermal_population: The population of level 1 at equilibrium, where every shot starts.
        t2_star: The 1/e time of a Ramsey fringe in seconds, at most t2. It adds quasi-static noise:
            a frequency offset that is constant within a shot and Gaussian across shots.

    Examples:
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
    _causes: coherence.NoiseCauses | None = field(default=None, compare=False)
    _flux_echo_rate: float = 0.0  # It follows from the circuit and the causes; see `_set_origin`.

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
        levels = circuits.checked_energies(energies)
        matrix = fix_gauge(drive_matrix, len(levels))
        levels.flags.writeable = False
        matrix.flags.writeable = False
        vars(self).update(
            energies=levels,
            drive_matrix=matrix,
            **coherence.checked_times(t1, t2, t2_star),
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
        thermal_population: float = coherence.DEFAULT_POPULATION,
        t2_star: float | None = None,
        loss_tangent: float | None = None,
        temperature: float | None = None,
        flux_noise: float | None = None,
    ) -> Qubit:
        r"""A fluxonium, diagonalised by scqubits.

        .. math::

            H = 4 E_C n^2 + \tfrac{1}{2} E_L \phi^2 - E_J \cos(\phi + 2 \pi\, \mathrm{flux})

        This is Eq. (1) of the paper, with scqubits' opposite sign of the flux. Reversing that sign
        leaves the energies unchanged, and is equivalent to reversing the sign of the drive.

        Args:
            EJ: The Josephson energy in GHz.
            EC: The charging energy in GHz.
            EL: The inductive energy in GHz.
            flux: The external flux in flux quanta.
            drive: "charge" to drive through n, or "flux" to drive through phi.
            levels: By default the model is untruncated. A number from 2 to 24 keeps exactly that
                many levels, with a warning wherever a gate is too strong for them.
            t1: The relaxation time in seconds, as for `Qubit`.
            t2: The echo coherence time in seconds.
            cutoff: The size of scqubits' oscillator basis. By default it is raised until the
                spectrum converges. A given size that is too small causes a warning.
            thermal_population: The population of level 1 at equilibrium.
            t2_star: The Ramsey decay time in seconds.
            loss_tangent: The capacitor's 1 / Q. With `temperature`, it gives `t1`.
            temperature: In kelvin. It gives `thermal_population`.
            flux_noise: The amplitude of 1/f flux noise in flux quanta, as scqubits' ``A_noise``.
                It gives `t2` and `t2_star`. A value that is given wins over these three causes.

        Returns:
            The qubit, with its `energies` in Hz. It keeps the first five arguments as `circuit`.

        Examples:
            >>> lf.Qubit.fluxonium(EJ=4.92, EC=0.88, EL=0.5)
            Qubit(9... MHz, untruncated, EJ=4.92, EC=0.88, EL=0.5, flux=0.5, drive='charge')
        """
        levels = truncation.checked_levels(levels)
        parameters = circuits.checked_parameters(EJ, EC, EL, flux, drive)
        circuit = circuits.fluxonium_circuit(parameters, cutoff, levels)
        noise = dict(t1=t1, t2=t2, t2_star=t2_star, thermal_population=thermal_population)
        causes = dict(loss_tangent=loss_tangent, temperature=temperature, flux_noise=flux_noise)
        return cls._from_circuit(circuit, levels).replace(**noise, **causes)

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
        """The qubit for a scqubits ``Fluxonium``, ``Transmon`` or ``TunableTransmon``.

        The object is read in scqubits' current units, and is not changed. Its own cutoff is used,
        with a warning if that is too small, and its ``truncated_dim`` is ignored. The other
        arguments are those of `Qubit.fluxonium`.

        Returns:
            A `Qubit` with the circuit's energies, and the matrix of the operator that `drive`
            names.
        """
        levels = truncation.checked_levels(levels)
        qubit = cls._from_circuit(circuits.object_circuit(obj, drive, levels), levels)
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
        """A qubit of two levels, `frequency` Hz apart, with N = sigma_x: Eq. (2) of the paper.

        The other arguments are those of `Qubit`.

        Returns:
            A `Qubit` with exactly two levels, which therefore cannot leak.
        """
        energies = [0.0, checks.frequency("frequency", frequency)]
        qubit = cls(energies, [[0, 1], [1, 0]])
        return qubit.replace(t1=t1, t2=t2, thermal_population=thermal_population, t2_star=t2_star)

    def replace(self, **changes: Any) -> Qubit:
        """A copy with some of the constructor's arguments changed, such as ``t1=None``.

        A fluxonium also takes `EJ`, `EC`, `EL`, `flux` and `drive`, and is then diagonalised again
        with any given number of levels. It takes `loss_tangent`, `temperature` and `flux_noise`
        too. Times that were given stay, and the others are worked out again from those causes. So
        ``t1=None`` leaves T1 to its cause, if there is one, and ``t1=math.inf`` switches it off.

        If `energies` or `drive_matrix` changes, the copy has exactly the given levels and the
        present times. It is not untruncated, and has no `circuit` and no `noise_causes`.

        Returns:
            A new `Qubit`. This one stays as it is.
        """
        if changes.keys() & set(CircuitParameters._fields):
            return self._solved_again(changes)
        levels = {name: changes.pop(name, vars(self)[name]) for name in _LEVELS}
        if unknown := changes.keys() - {*coherence.NOISE, *coherence.CAUSES}:
            raise TypeError(f"replace got an unexpected keyword argument {min(unknown)!r}")
        is_same = type(self)(**levels)._value == self._value
        circuit, causes = (self._circuit, self._causes) if is_same else (None, None)
        noise = {**coherence.given_arguments(vars(self), causes), **changes}
        causes = coherence.checked_causes(noise)
        changed = type(self)(**levels, **coherence.worked_out(circuit, causes, noise))
        untruncated = is_same and self._untruncated
        changed._set_origin(_circuit=circuit, _untruncated=untruncated, _causes=causes)
        return changed

    def _set_origin(self, **attributes: Any) -> None:
        """Set attributes of a qubit under construction, and the rate that follows from them."""
        vars(self).update(attributes)
        vars(self)["_flux_echo_rate"] = coherence.flux_echo_rate(self._circuit, self._causes)

    def _solved_again(self, changes: dict[str, Any]) -> Qubit:
        names = ", ".join(changes)
        if self.circuit is None:
            raise ValueError(f"replace({names}) needs a qubit from Qubit.fluxonium, got {self}")
        if changes.keys() & set(_LEVELS):
            raise ValueError(f"replace takes a circuit's parameters or its levels, got {names}")
        noise = coherence.given_arguments(vars(self), self._causes)
        arguments = {**self.circuit._asdict(), **noise, **changes}
        return self.fluxonium(**arguments, levels=None if self._untruncated else self.levels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the qubit to a versioned JSON file. An existing file is replaced atomically."""
        documents.save(path, self.__json_encode__())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Qubit:
        """Read a file that `save` wrote.

        Returns:
            A `Qubit` that equals the saved one to the last bit.
        """
        return documents.load(path, "Qubit", cls.__json_decode__)

    def __json_encode__(self) -> dict[str, Any]:
        return qubit_file.encode(vars(self))

    @classmethod
    def __json_decode__(cls, document: Any) -> Qubit:
        arguments, origin = qubit_file.decode(document)
        qubit = cls(**arguments)
        qubit._set_origin(**origin)
        return qubit

    def without_noise(self) -> Qubit:
        """A copy with no T1, T2, quasi-static noise or thermal population.

        Returns:
            A `Qubit` with the same energies and drive matrix.
        """
        quiet = copy.copy(self)
        quiet._set_origin(t1=None, t2=None, t2_star=None, thermal_population=0.0, _causes=None)
        return quiet

    @property
    def circuit(self) -> CircuitParameters | None:
        """A fluxonium's `EJ`, `EC`, `EL` (in GHz), `flux` and `drive`; None for other qubits."""
        return None if self._circuit is None else self._circuit.parameters

    @property
    def noise_causes(self) -> coherence.NoiseCauses | None:
        """A fluxonium's `loss_tangent`, `temperature` and `flux_noise`; None if it has none."""
        return self._causes

    @property
    def frequency(self) -> float:
        """The 0-1 transition frequency in Hz."""
        return float(self.energies[1])

    @property
    def levels(self) -> int:
        """The length of `energies`. An untruncated model may be solved on another number."""
        return len(self.energies)

    @property
    def chirp_unit(self) -> float:
        r"""The `Pulse.chirp` at which the paper's Omega_Delta is 1, in seconds.

        It is the factor of :math:`I^2 + Q^2` in Eq. (19) of the paper, and is 0 on two levels.

        .. math::

            \frac{|N_{12}|^2}{2 \alpha_2} - \frac{|N_{03}|^2}{2 \alpha_3},
            \qquad \alpha_j = \omega_j - j \omega_{01}
        """
        terms = [
            (-1) ** level * coupling**2 / (2 * alpha)
            for level, (coupling, alpha) in nearest_transitions(self).items()
        ]
        return float(sum(terms))

    @property
    def phase_period(self) -> float:
        """The period of a gate's action on levels 0 and 1 in the carrier phase, in radians.

        It is pi if the drive couples only even levels to odd ones, as at half flux, or else 2 pi.
        """
        return math.pi if has_parity(self.drive_matrix) else 2 * math.pi

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set_origin(**{"t2_star": None, **state})
        self.energies.flags.writeable = False
        self.drive_matrix.flags.writeable = False

    def __repr__(self) -> str:
        parts = [f"{self.frequency / 1e6:.6g} MHz"]
        parts.append("untruncated" if self._untruncated else f"{self.levels} levels")
        if self.circuit is not None:
            EJ, EC, EL, flux, drive = self.circuit
            parts.append(f"{EJ=:g}, {EC=:g}, {EL=:g}, {flux=:.8g}, {drive=}")
        shown = {name: getattr(self._causes, name, None) for name in coherence.CAUSES}
        shown |= {name: getattr(self, name) or None for name in coherence.NOISE}
        parts += [f"{name}={value:g}" for name, value in shown.items() if value is not None]
        return f"Qubit({', '.join(parts)})"


def nearest_transitions(qubit: Qubit) -> dict[int, tuple[float, float]]:
    """The transitions 1-2 and 0-3, where the drive couples them, keyed by their upper level j.

    Each value holds the size of the matrix element, and alpha_j = w_j - j w01 in rad/s.
    """
    transitions = {}
    for lower, upper in [(1, 2), (0, 3)]:
        if upper < qubit.levels and qubit.drive_matrix[lower, upper] != 0:
            alpha = 2 * math.pi * (float(qubit.energies[upper]) - upper * qubit.frequency)
            if alpha == 0:
                raise ValueError(f"the qubit must be anharmonic at level {upper}, got alpha = 0")
            transitions[upper] = float(abs(qubit.drive_matrix[lower, upper])), alpha
    return transitions
