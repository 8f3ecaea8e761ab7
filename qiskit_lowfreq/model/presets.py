"""Published devices. Users reach these functions as `qiskit_lowfreq.presets`."""

from __future__ import annotations

from functools import cache

import numpy as np

from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.preset_cache import cached_fluxonium
from qiskit_lowfreq.model.qubit import Qubit

_DELFT_FREQUENCY = 98.97419e6  # The measured 0-1 transition, in Hz.


@cache
def delft() -> Qubit:
    """The fluxonium of the paper, arXiv:2503.08238, as an untruncated model.

    Returns:
        A charge-driven `Qubit` at half flux, with EJ, EC, EL = 4.92281, 0.88049, 0.50083 GHz, T1 =
        75 us and T2 = 37 us.

    Examples:
        >>> round(lf.presets.delft().frequency / 1e6, 3)
        99.191
    """
    circuit = cached_fluxonium(4.92281, 0.88049, 0.50083)
    return Qubit._from_circuit(circuit).replace(t1=75e-6, t2=37e-6)


@cache
def delft_as_published() -> Qubit:
    """The device of `delft` as the paper models it, for reproducing the paper's figures.

    Gates designed on this model have errors near 1e-2 on `delft`, because it drops the signs of the
    matrix elements and the levels above the fourth.

    Returns:
        A `Qubit` with four levels and the magnitudes of the matrix elements, as in Eq. (17) of the
        paper. Its 0-1 frequency is the measured 98.97419 MHz.
    """
    device = delft()
    energies = [0.0, _DELFT_FREQUENCY, *device.energies[2:4]]
    return device.replace(energies=energies, drive_matrix=np.abs(device.drive_matrix[:4, :4]))


def is_as_published(qubit: Qubit) -> bool:
    """Whether a qubit has the energies and the drive matrix of `delft_as_published`."""
    # These two checks spare other qubits the diagonalisation.
    if qubit.levels != 4 or qubit.frequency != _DELFT_FREQUENCY:
        return False
    published = delft_as_published()
    same_energies = np.allclose(qubit.energies, published.energies)
    return same_energies and np.allclose(qubit.drive_matrix, published.drive_matrix)


@cache
def heavy() -> Qubit:
    """A heavy fluxonium with a 0-1 frequency of 13.882 MHz, as an untruncated model.

    Returns:
        A charge-driven `Qubit` at half flux, with EJ, EC, EL = 3.395, 0.479, 0.132 GHz and no
        decoherence.
    """
    return Qubit._from_circuit(cached_fluxonium(3.395, 0.479, 0.132))


def delft_line() -> DriveLine:
    """The drive line through which `delft` reproduces the paper's measured phase-error maps.

    The loss is the only number fitted to those maps, by ``examples/measured_data.py``. The line is
    inferred and not measured, and other lines fit as well.

    Returns:
        A `DriveLine.cable` that loses 3.02 dB at 98.97 MHz.
    """
    return DriveLine.cable(loss_db=3.02, at=_DELFT_FREQUENCY)
