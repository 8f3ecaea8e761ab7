"""A fluxonium on many levels in the charge form, by code that shares nothing with the package.

It uses a phase grid where scqubits uses oscillator states, and split steps where the package
uses a Dyson series.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

DELFT = (4.92281, 0.88049, 0.50083)


class Device(NamedTuple):
    energies: np.ndarray  # Hz
    drive_matrix: np.ndarray

    @property
    def levels(self):
        return len(self.energies)


@cache
def fluxonium(EJ, EC, EL, flux=0.5, drive="charge", levels=32):
    points = 301
    reach = 1.5 * np.sqrt(2 * (levels * np.sqrt(8 * EC * EL) + 2 * EJ) / EL)
    phase = (np.arange(points) - points // 2) * 2 * reach / points
    momenta = np.pi / reach * np.fft.fftfreq(points, 1 / points)
    charge = np.fft.ifft(momenta[:, None] * np.fft.fft(np.eye(points), axis=0), axis=0)
    potential = EL * phase**2 / 2 - EJ * np.cos(phase + 2 * np.pi * flux)
    energies, states = np.linalg.eigh(4 * EC * (charge @ charge).real + np.diag(potential))
    states = states[:, :levels].astype(complex)
    operator = charge if drive == "charge" else np.diag(phase)
    element = states[:, 0].conj() @ operator @ states[:, 1]
    states[:, 1] *= abs(element) / element
    matrix = states.conj().T @ operator @ states / abs(element)
    return Device(1e9 * (energies[:levels] - energies[0]), matrix)


def evolve(device, drives, duration, step=2e-12):
    """What levels 0 and 1 become in the lab frame, under each of a list of drives D(t) / 2 pi.

    Yoshida's fourth-order composition of split steps, improved by Richardson's extrapolation.
    """
    steps = int(duration / step / 2) + 1
    coarse, fine = (_split_steps(device, drives, duration, count) for count in (steps, 2 * steps))
    states = fine + (fine - coarse) / 15
    return states / np.linalg.norm(
        states, axis=1, keepdims=True
    )  # Rounding adds up over the steps.


def _split_steps(device, drives, duration, steps):
    outer = 1 / (2 - 2 ** (1 / 3))
    kicks = np.array([outer, 1 - 2 * outer, outer]) * duration / steps
    times = (np.arange(steps)[:, None] * duration / steps + np.cumsum(kicks) - kicks / 2).ravel()
    areas = (
        2 * np.pi * np.array([drive(times) for drive in drives]).T * np.tile(kicks, steps)[:, None]
    )
    couplings, basis = np.linalg.eigh(device.drive_matrix)

    def idle(time):
        return basis.conj().T * np.exp(-2j * np.pi * device.energies * time) @ basis

    idles = [idle(time).T for time in (kicks + np.roll(kicks, -1)) / 2]
    states = np.tile((idle(kicks[0] / 2) @ basis.conj().T[:, :2]).T, (len(drives), 1, 1))
    for index, area in enumerate(areas):
        states = (states * np.exp(-1j * np.outer(area, couplings))[:, None]) @ idles[index % 3]
    return basis @ idle(-kicks[0] / 2) @ states.swapaxes(1, 2)


def played(device, schedules, step=2e-12):
    """The logical qubit block that each schedule's signal makes. They share one duration."""
    lab = evolve(device, [each.drive for each in schedules], schedules[0].duration, step)[:, :2]
    first = np.exp(-1j * np.outer([each.carrier_phase for each in schedules], [0, 1]))
    last = np.exp(1j * np.outer([each.final_phase() for each in schedules], [0, 1]))
    return last[:, :, None] * lab * first[:, None, :]
