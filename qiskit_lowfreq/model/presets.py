"""Published devices, and one example. Users reach these functions as `qiskit_lowfreq.presets`."""

from __future__ import annotations

from functools import cache

import numpy as np

from qiskit_lowfreq.model.chip.chip import Chip
from qiskit_lowfreq.model.chip.coupling import Coupling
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

    Examples:
        >>> qubit = lf.presets.delft_as_published()
        >>> qubit.levels, round(qubit.frequency / 1e6, 3)
        (4, 98.974)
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

    Examples:
        >>> round(lf.presets.heavy().frequency / 1e6, 3)
        13.882
    """
    return Qubit._from_circuit(cached_fluxonium(3.395, 0.479, 0.132))


@cache
def example_pair() -> Chip:
    """Two coupled fluxoniums that have a fast CX. They are an example, not a published device.

    Returns:
        A `Chip` of flux-driven qubits at half flux, with EJ, EC, EL = 5.591, 0.980, 0.763 GHz and
        6.271, 0.993, 1.155 GHz. Their inductive coupling is 4 MHz, and a capacitive one of -38 MHz
        cancels most of its ZZ. Both have T1 = 200 us and T2 = 150 us.

    Examples:
        >>> lf.presets.example_pair().pairs[0, 1]
        Pair((0, 1), dressed at 148.2249 and 227.6519 MHz, ZZ = 3.354 kHz)
    """
    circuits = [(5.591, 0.980, 0.763), (6.271, 0.993, 1.155)]
    qubits = [Qubit.fluxonium(*each, drive="flux", t1=200e-6, t2=150e-6) for each in circuits]
    return Chip(qubits, couplings={(0, 1): Coupling(inductive=0.004, capacitive=-0.038)})


def delft_line() -> DriveLine:
    """The drive line through which `delft` reproduces the paper's measured phase-error maps.

    The loss is the only number fitted to those maps, by ``examples/measured_data.py``. The line is
    inferred and not measured, and other lines fit as well.

    Returns:
        A `DriveLine.cable` that loses 3.02 dB at 98.97 MHz.

    Examples:
        >>> gain = abs(lf.presets.delft_line().response(98.97e6))
        >>> round(float(20 * np.log10(gain)), 2)
        -3.02
    """
    return DriveLine.cable(loss_db=3.02, at=_DELFT_FREQUENCY)
