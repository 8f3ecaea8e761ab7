"""Published devices."""

from __future__ import annotations

from functools import cache

import numpy as np

from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.preset_cache import cached_fluxonium
from qiskit_lowfreq.model.qubit import Qubit

_DELFT_FREQUENCY = 98.97419e6  # The measured 0-1 transition, in Hz.


@cache
def delft() -> Qubit:
    """The device of arXiv:2503.08238, as a whole circuit.

    EJ, EC, EL = 4.92281, 0.88049, 0.50083 GHz at half flux, charge drive, T1 = 75 us, T2 = 37 us.
    """
    circuit = cached_fluxonium(4.92281, 0.88049, 0.50083)
    return Qubit._from_circuit(circuit).replace(t1=75e-6, t2=37e-6)


@cache
def delft_as_published() -> Qubit:
    """The same device as that paper models it, for reproducing its figures.

    Four levels and the magnitudes of the matrix elements, as in Eq. (17) of the paper, and the
    measured f01 of 98.97419 MHz. Gates designed on it have errors near 1e-2 on `delft`.
    """
    device = delft()
    energies = [0.0, _DELFT_FREQUENCY, *device.energies[2:4]]
    return device.replace(energies=energies, drive_matrix=np.abs(device.drive_matrix[:4, :4]))


def is_as_published(qubit: Qubit) -> bool:
    """Whether it has the levels of `delft_as_published`, as a copy or a loaded file does too."""
    # These two checks spare other qubits the diagonalisation.
    if qubit.levels != 4 or qubit.frequency != _DELFT_FREQUENCY:
        return False
    published = delft_as_published()
    same_energies = np.allclose(qubit.energies, published.energies)
    return same_energies and np.allclose(qubit.drive_matrix, published.drive_matrix)


@cache
def heavy() -> Qubit:
    """A 13.882 MHz fluxonium: EJ, EC, EL = 3.395, 0.479, 0.132 GHz, charge drive, no T1 or T2."""
    return Qubit._from_circuit(cached_fluxonium(3.395, 0.479, 0.132))


def delft_line() -> DriveLine:
    """A cable that loses 3.02 dB at 98.97 MHz, behind which `delft` matches the paper's maps.

    The loss is the one number that is fitted to those maps, by `examples/measured_data.py`. The
    line is inferred and not measured; other lines fit as well.
    """
    return DriveLine.cable(loss_db=3.02, at=_DELFT_FREQUENCY)
