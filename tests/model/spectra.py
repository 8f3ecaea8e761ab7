"""Made-up spectroscopy from scqubits' operators, which share no code with the fit."""

from functools import cache

import numpy as np
import scqubits

DEVICES = {
    "delft": (4.92, 0.88, 0.5),
    "heavy": (3.395, 0.479, 0.132),
    "light": (3.0, 1.0, 1.0),
}
HALF_FLUX = 0.37e-3  # In amperes.
PERIOD = 2.1e-3


@cache
def sweep(device, first, last, count):
    """The bias at evenly spaced fluxes, and the lowest six levels there in Hz, from the ground."""
    fluxes = np.linspace(first, last, count)
    circuit = scqubits.Fluxonium(*device, flux=0.5, cutoff=110)
    levels = []
    for circuit.flux in fluxes:
        levels.append(circuit.eigenvals(6) * 1e9)
    levels = np.array(levels)
    return bias_at(fluxes), levels - levels[:, :1]


class WithHarmonic(scqubits.Fluxonium):
    """A fluxonium whose junction has a cos(2 phi) term, of `harmonic` times EJ."""

    harmonic = 0.0

    def hamiltonian(self, *arguments, **options):
        second = self.cos_phi_operator(2, 4 * np.pi * self.flux)
        return super().hamiltonian(*arguments, **options) - self.harmonic * self.EJ * second


def lines(device, fluxes, harmonic=0.0):
    """f01, f02 and f03 in Hz at any fluxes, with shape (fluxes, 3)."""
    EJ, EC, EL = device
    phase, basis = np.linalg.eigh(scqubits.Fluxonium(*device, 0.5, cutoff=60).phi_operator())
    oscillator = basis.T @ np.diag(np.sqrt(8 * EC * EL) * np.arange(60)) @ basis
    angles = phase + 2 * np.pi * np.asarray(fluxes)[:, None]
    junction = -EJ * (np.cos(angles) + harmonic * np.cos(2 * angles))
    levels = np.linalg.eigvalsh(oscillator + junction[..., None] * np.eye(60))
    return 1e9 * (levels[:, 1:4] - levels[:, :1])


def pushed(frequencies, resonator=7.5e9, coupling=1e8):
    """The frequencies as a resonator repels them, in the Jaynes-Cummings model."""
    detuning = frequencies - resonator
    return frequencies + (np.sign(detuning) * np.hypot(detuning, 2 * coupling) - detuning) / 2


def bias_at(fluxes):
    return HALF_FLUX + PERIOD * (fluxes - 0.5)


def measured(frequencies, seed, noise=2e6, strays=0):
    """The frequencies with Gaussian noise, and with some replaced by random ones."""
    rng = np.random.default_rng(seed)
    noisy = frequencies + noise * rng.normal(size=frequencies.shape)
    replaced = rng.choice(noisy.size, strays, replace=False)
    noisy.flat[replaced] = rng.uniform(0.2e9, 8e9, strays)
    return np.abs(noisy)


def pulls(fit, device):
    """Each parameter's distance from the truth, in its own standard deviations."""
    half_flux = HALF_FLUX + PERIOD * np.round((fit.half_flux.n - HALF_FLUX) / PERIOD)
    fitted = (fit.EJ, fit.EC, fit.EL, fit.half_flux, fit.period)
    truth = (*device, half_flux, PERIOD)
    return np.array([(value.n - true) / value.s for value, true in zip(fitted, truth, strict=True)])
