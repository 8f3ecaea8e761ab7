"""Computes the spectra and the P1 to P3 optima in reference.json again, without the package.

    python -m tests.data.regenerate [model ...]

It takes some minutes for each model. The other entries are kept: P4's errors are bounds from an
earlier search, and the rest comes from elsewhere, as "origin" says.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from tests.untruncated import DELFT, Device, evolve, fluxonium

PATH = Path(__file__).parent / "reference.json"
PHASES = np.arange(12) * np.pi / 12


def delft(levels):
    """With real matrix elements that are positive between neighbouring levels."""
    energies, matrix = fluxonium(*DELFT)
    neighbours = np.diagonal(matrix, -1)
    gauge = np.cumprod([1, *(neighbours / np.abs(neighbours))])
    matrix = (gauge.conj()[:, None] * matrix * gauge).real
    return Device(energies[:levels], matrix[:levels, :levels])


def as_published():
    energies, matrix = delft(4)
    return Device(np.array([0, 98.97419e6, *energies[2:]]), np.abs(matrix))


MODELS = {
    "delft_as_published": as_published,
    "delft_8_levels": lambda: delft(8),
    "delft_untruncated": lambda: delft(28),
}


def residuals(device, duration, angle, gain, quadrature, chirp):
    """Numbers whose squares add up to the mean gate error. `quadrature` is times 4 w01."""
    carrier = 2 * np.pi * device.energies[1]
    peak = gain * 2 * angle / duration
    slope = quadrature / (4 * carrier) * np.pi / duration

    def theta(times):
        x = np.pi * times / duration
        in_phase = 3 * x / 8 - np.sin(2 * x) / 4 + np.sin(4 * x) / 32
        return (
            chirp
            * 1e-9
            * peak**2
            * duration
            / np.pi
            * (in_phase + slope**2 * (x / 2 - np.sin(4 * x) / 8))
        )

    def drive(times, phase):
        x, c = np.pi * times / duration, phase + carrier * times - theta(times)
        q = slope * np.sin(2 * x) * carrier / (carrier - theta(times) / times)
        return peak / (2 * np.pi) * (np.sin(x) ** 2 * np.cos(c) + q * np.sin(c))

    lab = evolve(device, [lambda t, c=c: drive(t, c) for c in PHASES], duration, 3e-12)
    last = PHASES + carrier * duration - theta(duration)
    block = np.exp(1j * np.outer(last, [0, 1]))[..., None] * lab[:, :2]
    block *= np.exp(-1j * np.outer(PHASES, [0, 1]))[:, None]
    m = (np.cos(angle / 2) * np.eye(2) + 1j * np.sin(angle / 2) * np.eye(2)[::-1]) @ block
    trace = np.trace(m, axis1=1, axis2=2)[:, None, None]
    rest = (m - trace * np.eye(2) / 2) * np.abs(trace) / trace / np.sqrt(3)
    leaked = np.sqrt((np.abs(lab[:, 2:]) ** 2).sum(axis=(1, 2)) / 2)
    return np.concatenate([rest.real.ravel(), rest.imag.ravel(), leaked]) / np.sqrt(len(PHASES))


def lowest_errors(device, duration, angle):
    protocols = {
        "amplitude": (lambda p: (p[0], 0, 0), [1.0]),
        "quadrature": (lambda p: (p[0], p[1], 0), [1.0, -2.0]),
        "chirp": (lambda p: (p[0], 1, p[1]), [1.0, 1.2]),
    }
    errors = {}
    for name, (parameters, start) in protocols.items():
        fit = least_squares(
            lambda p, parameters=parameters: residuals(device, duration, angle, *parameters(p)),
            start,
            diff_step=1e-6,
            ftol=1e-4,
            gtol=None,
        )
        errors[name] = float(f"{2 * fit.cost:.3g}")
    return errors


if __name__ == "__main__":
    figures = json.loads(PATH.read_text())
    for model in sys.argv[1:] or MODELS:
        device, entry = MODELS[model](), figures.setdefault(model, {})
        if device.levels <= 8:
            entry["energies_GHz"] = (device.energies / 1e9).round(9).tolist()
            entry["drive_matrix"] = (device.drive_matrix.round(7) + 0).tolist()
        for samples in (32, 48, 64, 80, 96):
            gates = entry.setdefault("lowest_errors", {}).setdefault(str(samples), {})
            for gate, angle in [("x", np.pi), ("sx", np.pi / 2)]:
                gates.setdefault(gate, {}).update(lowest_errors(device, samples / 2.4e9, angle))
                print(model, samples, gate, gates[gate], flush=True)
    PATH.write_text(json.dumps(figures, indent=1) + "\n")
