"""The upper levels that go with the fitted two-level model.

Counts show the qubit's frequency, the kind of drive and the longitudinal coupling. The upper levels
come from the user's rough `Qubit`, or else from a typical heavy fluxonium. A flux offset adds a
term proportional to the flux operator X to the Hamiltonian, so the levels at any nearby bias follow
from diagonalising

    H0 + tilt X.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import newton
from uncertainties import UFloat, ufloat

from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.experiments.learning.line_model import LineModel
from qiskit_lowfreq.model import presets
from qiskit_lowfreq.model.gauge import fix_gauge
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.untruncated import UntruncatedModel

LATEST_ECHO = 100e-9  # Twice the way along 10 m of cable.
_REACH = 16e-9
_REACH_IN_PERIODS = 2


def line_models(
    rough: Qubit | None, frequency: float, rate: float, latest_echo: float | None
) -> list[LineModel]:
    """One model for each kind of drive. The rough circuit's own kind comes first."""
    latest_echo = latest_echo or max(LATEST_ECHO, _REACH_IN_PERIODS / frequency)
    reach = min(max(_REACH, _REACH_IN_PERIODS / frequency), latest_echo)
    drives = ["charge", "flux"]
    stark = 0.0
    longitudinal = 0.0
    if rough is not None and rough._circuit is not None:
        energies, flux = _levels(rough)
        # Second-order perturbation theory: each upper level pushes a qubit level down.
        pushes = np.abs(flux[:2, 2:]) ** 2 * energies[1] / (energies[2:] - energies[:2, None])
        stark = float(pushes[0].sum() - pushes[1].sum())
        longitudinal = _longitudinal(flux)
        if drive_of(rough) == "flux":
            drives.reverse()
    return [
        LineModel(frequency, rate, reach, drive, stark, longitudinal, latest_echo)
        for drive in drives
    ]


def drive_of(rough: Qubit | None) -> str | None:
    """The kind of drive that a rough model states, if it is a circuit."""
    if rough is None or rough._circuit is None:
        return None
    return "flux" if rough._circuit.flux_matrix is None else "charge"


def design_model(rough: Qubit | None, frequency: float, drive: str, longitudinal: float) -> Qubit:
    """An untruncated model with the measured frequency, kind of drive and longitudinal coupling.

    Scaling EJ, EC and EL together scales every energy, and keeps the matrix elements.
    """
    energies, flux = _levels(rough)
    energies, flux = _tilted(energies, flux, _tilt_for(energies, flux, longitudinal))
    energies = energies * (frequency / energies[1])
    if drive == "flux":
        return Qubit._from_circuit(UntruncatedModel.from_operators(energies, flux, None))
    charge = 1j * np.subtract.outer(energies, energies) * flux
    return Qubit._from_circuit(UntruncatedModel.from_operators(energies, charge, flux))


def knows_circuit(rough: Qubit | None) -> bool:
    """Whether `flux_offset` can use this model's EL and EC, and not a typical fluxonium's."""
    return rough is not None and rough.circuit is not None


def flux_offset(rough: Qubit | None, frequency: float, longitudinal: UFloat) -> UFloat:
    """The bias less half a flux quantum, in flux quanta, that gives this longitudinal coupling.

    A further flux d adds -2 pi d EL phi to the Hamiltonian, and phi is |phi01| X. The sum rule
    sum_j E_j |phi0j|^2 = 4 EC gives |phi01|.

    Args:
        rough: The user's model. If it is no fluxonium, a typical one stands in.
        frequency: The qubit's measured frequency, in Hz.
        longitudinal: As for `Couplings`. Its uncertainty alone makes that of the result.
    """
    qubit = rough if rough is not None and knows_circuit(rough) else presets.delft()
    circuit = qubit.circuit
    assert circuit is not None
    energies, flux = _levels(qubit)
    phi01 = np.sqrt(4e9 * circuit.EC / (energies @ np.abs(flux[0]) ** 2))
    tilt_per_quantum = -2 * np.pi * 1e9 * circuit.EL * phi01

    def offset(coupling: float) -> float:
        tilt = _tilt_for(energies, flux, coupling)
        on_the_model = circuit.flux % 1 - 0.5 + tilt / tilt_per_quantum
        # The coupling gives the tilt over the tunnel splitting. A rough model has that splitting
        # wrong by far more than it has EL, since it is exponential in EJ / EC.
        return float(on_the_model * frequency / _tilted(energies, flux, tilt)[0][1])

    middle = offset(longitudinal.nominal_value)
    return ufloat(middle, abs(offset(longitudinal.nominal_value + longitudinal.std_dev) - middle))


def _levels(rough: Qubit | None) -> tuple[Array, ComplexArray]:
    """The energies in Hz, and the flux matrix with X[0, 1] = 1."""
    circuit = (None if rough is None else rough._circuit) or presets.delft()._circuit
    assert circuit is not None
    flux = circuit.drive_matrix if circuit.flux_matrix is None else circuit.flux_matrix
    return circuit.energies, fix_gauge(flux, len(circuit.energies))


def _longitudinal(flux: ComplexArray) -> float:
    return float((flux[1, 1] - flux[0, 0]).real / abs(flux[0, 1]))


def _tilted(energies: Array, flux: ComplexArray, tilt: float) -> tuple[Array, ComplexArray]:
    """The energies and the flux matrix in the eigenbasis of H0 + tilt X, for a tilt in Hz."""
    tilted, vectors = np.linalg.eigh(np.diag(energies) + tilt * flux)
    return tilted - tilted[0], vectors.conj().T @ flux @ vectors


def _tilt_for(energies: Array, flux: ComplexArray, longitudinal: float) -> float:
    """The tilt in Hz that gives this longitudinal coupling, by the secant method."""
    if longitudinal == _longitudinal(flux):
        return 0.0

    def miss(tilt: float) -> float:
        return _longitudinal(_tilted(energies, flux, tilt)[1]) - longitudinal

    return float(newton(miss, 0.0, x1=1e-3 * energies[1], tol=1e-9 * energies[1]))
