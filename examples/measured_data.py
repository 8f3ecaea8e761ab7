"""The paper's measured phase-error contours and RB errors, beside three models.

It also fits the one number of `presets.delft_line()`. The data and its origin are in
tests/data/measured.json.
"""

import argparse
import json
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

import qiskit_lowfreq as lf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", type=Path, default=Path("output"))
parser.add_argument("--quick", action="store_true", help="take the preset, and fit nothing")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)
warnings.filterwarnings("ignore", "the .* pulse .* stays poor")  # As the paper's short gates do.

DATA = Path(__file__).parent.parent / "tests" / "data" / "measured.json"
MEASURED = {int(key): entry for key, entry in json.loads(DATA.read_text())["by_samples"].items()}
RATE = 2.4e9
ANGLES = {"x": np.pi, "sx": np.pi / 2}
# At 1.875 gates a Clifford, the usual table has 8 pi pulses, 36 pi / 2 pulses and one idle.
SHARES = {"x": 8 / 45, "sx": 36 / 45}
INCOHERENT = 5e-4
delft = lf.presets.delft()


def detunings_mhz(samples, gate, count=31):
    """Where a contour was measured. A map has 31 columns."""
    low, high = MEASURED[samples]["sx_detuning_range_mhz"] if gate == "sx" else (-5, 5)
    return np.linspace(low, high, count)


def measured_contour(samples, name, detunings):
    return np.polyval(MEASURED[samples][f"{name}_contour"], detunings)


@cache
def contour(qubit, line, samples, name, tuned=False):
    """The simulated p = quadrature pi / T along "x", "sx" or "x_wrapped", against MHz of detuning.

    The amplitude is the nominal angle / (pi T), or, if `tuned`, P1's.
    """
    gate = name.removesuffix("_wrapped")
    angle = ANGLES[gate]
    duration = samples / RATE
    pulse = lf.Pulse(duration, angle / (np.pi * duration))
    if tuned:
        pulse = lf.design_pulse(qubit, duration, angle, "amplitude", line=line)
    detunings = detunings_mhz(samples, gate, 5)
    offsets = np.linspace(-0.4, 0.4, 21) if name == gate else np.linspace(-0.06, 0.06, 41)
    found = []
    for detuning in detunings:
        around = measured_contour(samples, name, detuning) + offsets
        axes = around * duration / np.pi, [detuning * 1e6]
        column = lf.phase_error_map(qubit, pulse, angle, *axes, line=line)
        if name == gate:
            zeros = np.vstack([column.contour(), column.contour(wrapped=True)])[:, 0]
            found.append(min(zeros * np.pi / duration, key=lambda p: abs(p - around.mean())))
        else:
            found.append(around[column.values.argmin()])
    return CubicSpline(detunings, found)


def miss(qubit, line, lengths=MEASURED, names=ANGLES, tuned=False):
    """The rms distance in p from the measured contours."""
    distances = []
    for samples in lengths:
        for name in names:
            detunings = detunings_mhz(samples, name)
            simulated = contour(qubit, line, samples, name, tuned)(detunings)
            distances.append(simulated - measured_contour(samples, name, detunings))
    return np.sqrt(np.mean(np.square(distances)))


def rb_error(qubit, line, samples, method):
    """What benchmarking would give for one gate, in the paper's mix of gates."""
    gates = lf.design_gates(qubit, samples / RATE, method, line=line)
    errors = {
        name: lf.gate_error(qubit, gates.pulse(name), ANGLES[name], line=line) for name in ANGLES
    }
    return INCOHERENT + sum(SHARES[name] * errors[name] for name in ANGLES)


def cable(loss_db):
    return lf.DriveLine.cable(loss_db, at=98.97419e6)


def one_pole(cutoff_mhz):
    return lf.DriveLine.lowpass(cutoff_mhz * 1e6, order=1)


if not arguments.quick:
    for kind, bounds in [(cable, (2, 4)), (one_pole, (150, 300))]:
        best = minimize_scalar(
            lambda value, kind=kind: miss(delft, kind(value)),
            bounds=bounds,
            options={"xatol": bounds[0] / 500},
        )
        print(f"best {kind.__name__}: {best.x:.3g}, which misses by {best.fun:.4f}")

MODELS = {
    "the paper's model": (lf.presets.delft_as_published(), None, "C1", "--"),
    "delft": (delft, None, "C2", ":"),
    "delft behind delft_line()": (delft, lf.presets.delft_line(), "C0", "-"),
}
LENGTHS_NS = np.array(list(MEASURED)) / RATE * 1e9
figure = Figure(figsize=(11, 5.8), layout="constrained")
panels = figure.subplots(2, 3).ravel()

print("\n| rms miss in p |", " | ".join(f"{length:.1f} ns" for length in LENGTHS_NS), "| all |")
for label, (qubit, line, colour, style) in MODELS.items():
    misses = [miss(qubit, line, [samples]) for samples in MEASURED]
    overall = np.sqrt(np.mean(np.square(misses)))
    print(f"| {label} |", " | ".join(f"{each:.3f}" for each in [*misses, overall]), "|")
    for axes, samples in zip(panels, MEASURED, strict=False):
        for gate in ANGLES:
            detunings = detunings_mhz(samples, gate)
            simulated = contour(qubit, line, samples, gate)(detunings)
            axes.plot(detunings, simulated, style, color=colour)
for tuned in [False] if arguments.quick else [False, True]:
    main = miss(delft, lf.presets.delft_line(), tuned=tuned)
    wrapped = miss(delft, lf.presets.delft_line(), names=["x_wrapped"], tuned=tuned)
    print(f"Behind the line, with {tuned=}: main contours {main:.4f}, X's wrapped {wrapped:.4f}")

for axes, samples, length in zip(panels, MEASURED, LENGTHS_NS, strict=False):
    for gate in ANGLES:
        detunings = detunings_mhz(samples, gate)
        axes.plot(detunings, measured_contour(samples, gate, detunings), "ko", markersize=3)
    crossing = MEASURED[samples]["x_contour"][-1]
    axes.set(xlabel="detuning (MHz)", ylabel=r"quadrature $\times\ \pi / T$")
    axes.set(
        title=f"{length:.1f} ns: X (flat) and SX (steep)", ylim=crossing + np.array([-0.2, 0.25])
    )

print("\n| RB error per gate |", " | ".join(f"{length:.1f} ns" for length in LENGTHS_NS), "|")
for method in ("P1", "P2"):
    entries = [MEASURED[samples]["rb_error_per_gate"][method] for samples in MEASURED]
    values = np.array([entry["value"] for entry in entries])
    print(f"| {method}, measured |", " | ".join(f"{value:.1e}" for value in values), "|")
    for label, (qubit, line, colour, style) in MODELS.items():
        errors = np.array([rb_error(qubit, line, samples, method) for samples in MEASURED])
        print(f"| {method}, {label} |", " | ".join(f"{error:.1e}" for error in errors), "|")
        if method == "P1":
            sigmas = [entry["sigma"] for entry in entries]
            print(f"    chi-squared {np.sum(((errors - values) / sigmas) ** 2):.0f}")
            panels[-1].semilogy(LENGTHS_NS, errors, style, color=colour, label=label)
    if method == "P1":
        panels[-1].errorbar(LENGTHS_NS, values, sigmas, fmt="ko", markersize=3.5, label="measured")
panels[-1].set(xlabel="gate length (ns)", ylabel="error per gate")
panels[-1].set(title="RB of uncorrected gates (not fitted)")
figure.legend(loc="outside upper center", ncols=4, frameon=False)
figure.savefig(arguments.output / "measured_data.png", dpi=90)
