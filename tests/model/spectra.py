"""Made-up spectroscopy from scqubits, which shares no code with the fit."""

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
    return HALF_FLUX + PERIOD * (fluxes - 0.5), levels - levels[:, :1]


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
