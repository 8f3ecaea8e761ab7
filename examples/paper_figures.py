"""Regenerates the simulated figures of arXiv:2503.08238, and prints the numbers in them."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import least_squares

import qiskit_lowfreq as lf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", type=Path, default=Path("output"))
parser.add_argument("--quick", action="store_true", help="coarse grids")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)
# Several figures show on purpose where the theory, or a protocol, fails.
warnings.simplefilter("ignore", lf.AccuracyWarning)

F, PERIOD = 80e6, 6.25e-9
TWO_LEVELS, DEVICE = lf.Qubit.two_level(F), lf.presets.delft_as_published()
PHASES = np.arange(12) * np.pi / 12
LENGTHS = np.array([64, 96] if arguments.quick else [32, 48, 64, 80, 96]) / 2.4e9


def span(low, high, count):
    return np.linspace(low, high, max(3, count // 12) if arguments.quick else count)


def panels(rows, columns, width=4.4):
    figure = Figure(figsize=(width * columns, 3.3 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def heat_map(axes, x, y, values, title, **style):
    axes.figure.colorbar(axes.pcolormesh(x, y, values, **style), ax=axes)
    axes.set_title(title)


def against_rx(unitaries, angle):
    """The paper's error of two-level propagators, floored as in its figures."""
    trace = np.cos(angle / 2) * np.einsum("...ii", unitaries)
    trace += 1j * np.sin(angle / 2) * (unitaries[..., 0, 1] + unitaries[..., 1, 0])
    return np.maximum((4 - np.abs(trace) ** 2) / 6, 1e-12)


def zeroth_order():
    def error(pulse, phase, share=1.0):
        unitary = lf.theory.magnus_propagators(F, pulse, [phase], 0, until=share * pulse.duration)
        return against_rx(unitary, np.pi * share - np.sin(2 * np.pi * share) / 2)[0]

    def series(length, beta, start):
        try:
            return lf.theory.series_pulse(F, length, np.pi, beta=beta, start=start)
        except ValueError:  # A pole of the series.
            return None

    pulses = {
        "uncorrected": lambda length, phase: lf.GateSet.rwa(F, length).x,
        "algebraic": lambda length, phase: lf.magnus_pulse(F, length, np.pi, order=0),
        r"series, $\beta = \pi$": lambda length, phase: series(
            length, np.pi, (0.5 - phase / np.pi) % 1 * PERIOD
        ),
        "series, $t_0 = 0$": lambda length, phase: series(length, 2 * phase, 0),
    }
    figure, axes = panels(3, 2)
    lengths, shares, phases = span(6.5e-9, 50e-9, 300), span(0, 1, 161), span(0, np.pi, 49)
    for (name, make), panel in zip(pulses.items(), axes[1:].flat, strict=True):
        if "beta" not in name:
            errors = [error(make(length, 0), 0) for length in lengths]
            axes[0, 0].semilogy(lengths * 1e9, errors, label=name)
            axes[0, 1].semilogy(shares * 20, [error(make(20e-9, 0), 0, share) for share in shares])
        rows = [(make(20e-9, phase), phase) for phase in phases]
        grid = [[error(p, phase, share) if p else np.nan for share in shares] for p, phase in rows]
        heat_map(panel, shares * 20, phases / np.pi, grid, name, norm="log", vmin=1e-12, vmax=1e-1)
        panel.set(xlabel="time (ns)", ylabel=r"carrier phase / $\pi$")
    axes[0, 0].set(xlabel="gate length (ns)", ylabel="zeroth-order error")
    axes[0, 0].legend(fontsize="small")
    axes[0, 1].set(xlabel="time in a 20 ns gate (ns)")
    return figure


def first_order():
    def pulse(length, point):
        detuning = point[2] * 1e6
        return lf.Pulse(
            length, point[0] / length, point[1] / (4 * np.pi * (F - detuning)), detuning
        )

    def scaled(each):
        return [
            each.amplitude * each.duration,
            each.quadrature * 4 * np.pi * (F - each.detuning),
            each.detuning / 1e6,
        ]

    def optimum(evolve, length, start):
        def residuals(point):
            u = evolve(pulse(length, point))
            u = u / np.sqrt(np.linalg.det(u))[:, None, None]
            u *= np.sign(u[:, :1, 1:].imag)
            return np.concatenate([u[:, 0, 0].real, u[:, 0, 0].imag, u[:, 0, 1].real])

        bounds = [0.5, -3, -20], [1.5, 4, 20]
        return least_squares(residuals, start, bounds=bounds, diff_step=1e-6, gtol=1e-14).x

    figure, axes = panels(2, 2)
    lengths = span(19e-9, 80e-9, 62)
    theory = np.array([scaled(lf.magnus_pulse(F, length, np.pi)) for length in lengths])
    models = {
        "first order": lambda each: lf.theory.magnus_propagators(F, each, PHASES),
        "exact": lambda each: lf.propagators(TWO_LEVELS, each, PHASES, tolerance=1e-11),
    }
    for colour, (name, evolve) in zip(("C0", "C1"), models.items(), strict=True):
        points = np.array([optimum(evolve, *pair) for pair in zip(lengths, theory, strict=True)])
        errors = np.array(
            [against_rx(evolve(pulse(*pair)), np.pi) for pair in zip(lengths, points, strict=True)]
        )
        plain = [
            against_rx(evolve(lf.GateSet.rwa(F, length).x), np.pi).mean() for length in lengths
        ]
        axes[0, 0].semilogy(lengths * 1e9, errors.mean(axis=1), colour, label=name)
        axes[0, 0].fill_between(
            lengths * 1e9, errors.min(1), errors.max(1), color=colour, alpha=0.2
        )
        axes[0, 0].plot(lengths * 1e9, plain, colour + "--", label="uncorrected")
        for panel, column in zip(axes.flat[1:], points.T, strict=True):
            panel.plot(lengths * 1e9, column, colour + ".", label=f"{name}, optimised")
    print(f"Exact optimum, 5+ Magnus periods: {errors[lengths >= 5 * PERIOD].mean(1).max():.1e}")
    print(f"Exact over first-order detuning at 80 ns: {points[-1, 2] / theory[-1, 2]:.2f}")
    for panel, column in zip(axes.flat[1:], theory.T, strict=True):
        panel.plot(lengths * 1e9, column, "k", linewidth=1, label="magnus_pulse")
    labels = ["error", "amplitude / RWA", r"quadrature $\times 2 \omega_d$", "detuning (MHz)"]
    for panel, label in zip(axes.flat, labels, strict=True):
        panel.set(xlabel="gate length (ns)", ylabel=label)
        panel.legend(fontsize="x-small")
    return figure


def quadrature_detuning_maps():
    figure, axes = panels(2, 2, width=5)
    crossing = lf.theory.crossing_quadrature(F, "flux")
    for row, length in zip(axes, (40e-9, 80e-9), strict=True):
        for panel, angle in zip(row, (np.pi / 2, np.pi), strict=True):
            pulse, reach = (
                lf.magnus_pulse(F, length, angle, 0),
                2e6 * (40e-9 / length * angle / np.pi) ** 2,
            )
            grid = crossing * span(-0.5, 2.5, 61), reach * span(-1, 1, 61)
            lf.gate_error_map(TWO_LEVELS, pulse, angle, *grid).plot(panel)
            rows = lf.theory.beta_contour(F, length, angle, span(0, 2 * np.pi, 41))
            panel.plot(rows[:, 1] / 1e6, rows[:, 0] * 1e9, "r--")
            panel.axhline(crossing * 1e9, color="k", linewidth=0.8)
            panel.axvline(0, color="k", linewidth=0.8)
            panel.set_title(f"{panel.get_title()}, {length * 1e9:.0f} ns")
            errors = [
                lf.gate_error(TWO_LEVELS, lf.Pulse(length, a, q, d), angle)
                for q, d, a in rows
                if a > 0
            ]
            gate = f"{angle / np.pi} pi in {length * 1e9:.0f} ns"
            print(f"Beta contour, {gate}: errors {min(errors):.0e} to {max(errors):.0e}")
    best = lf.gate_error_map(TWO_LEVELS, lf.GateSet.rwa(F, 35e-9).x, np.pi, [crossing], [0])
    print(f"Crossing at 2.8 Larmor periods: X error {best.values[0, 0]:.1e}")
    return figure


def higher_levels():
    charging, lengths = span(0.6, 1.6, 26), span(10e-9, 60e-9, 26)
    qubits = [lf.Qubit.fluxonium(5, energy, 1, levels=4) for energy in charging]
    qubits = [qubit.replace(drive_matrix=np.abs(qubit.drive_matrix)) for qubit in qubits]
    pulses = [
        [lf.Pulse(t, 1 / t, 1 / (4 * np.pi * qubit.frequency)) for t in lengths] for qubit in qubits
    ]
    matches = np.array(
        [
            [lf.theory.match_two_levels(q, p) for p in row]
            for q, row in zip(qubits, pulses, strict=True)
        ]
    )
    figure, axes = panels(4, 2)
    for panel, column, title, style in [
        (axes[0, 0], 3, "uncorrected error", {"norm": "log"}),
        (axes[0, 1], 2, "corrected error", {"norm": "log"}),
        (axes[1, 0], 4, "leakage", {"norm": "log"}),
        (axes[3, 0], 0, r"$\Omega_\Delta$", {}),
        (axes[3, 1], 1, r"$\epsilon$", {}),
    ]:
        heat_map(panel, lengths * 1e9, charging, matches[..., column], title, **style)
        panel.set(xlabel="gate length (ns)", ylabel="EC (GHz)")
    for i, j in [(len(charging) // k, len(lengths) // m) for k in (8, 2) for m in (4, 2)]:
        scale, gain = matches[i, j, :2]
        pulse = pulses[i][j].replace(
            chirp=scale * qubits[i].chirp_unit, amplitude=gain / lengths[j]
        )
        times = np.linspace(0, pulse.duration, 200)
        lab, rotating = pulse.chirp_detunings(times)
        (line,) = axes[1, 1].plot(times * 1e9, lab / 1e6, label=f"EC = {charging[i]:.2f}")
        axes[1, 1].plot(times * 1e9, rotating / 1e6, "--", color=line.get_color())
    axes[1, 1].set(xlabel="time (ns)", ylabel="MHz", title=r"$\Delta$ (solid) and $\Delta'$")
    axes[2, 0].semilogy(charging, [q.energies[1:] / 1e9 for q in qubits], label=["1", "2", "3"])
    elements = [q.drive_matrix[[1, 2, 0], [2, 3, 3]] for q in qubits]
    axes[2, 1].plot(charging, elements, label=["N12", "N23", "N03"])
    axes[2, 0].set(xlabel="EC (GHz)", ylabel="energy (GHz)")
    axes[2, 1].set(xlabel="EC (GHz)", ylabel="relative drive strength")
    for panel in (axes[1, 1], *axes[2]):
        panel.legend(fontsize="x-small")
    scale, gain, corrected, uncorrected, leakage = np.median(matches, axis=(0, 1))
    print(f"Four against two levels, medians: before {uncorrected:.0e}, after {corrected:.0e},")
    print(f"  leakage {leakage:.0e}, Omega_Delta {scale:.2f}, epsilon {gain:.3f}")
    return figure


def phase_error_maps():
    figure, axes = panels(len(LENGTHS), 2, width=5)
    grid = span(-6, 4, 41) / (8 * np.pi * DEVICE.frequency), span(-20e6, 20e6, 41)
    for row, length in zip(axes, LENGTHS, strict=True):
        gates = lf.design_gates(DEVICE, length, "P1")
        for panel, pulse, angle in zip(row, (gates.sx, gates.x), (np.pi / 2, np.pi), strict=True):
            lf.phase_error_map(DEVICE, pulse, angle, *grid).plot(panel)
            panel.set_title(f"{panel.get_title()}, {length * 1e9:.1f} ns")
    return figure


def error_budgets():
    methods = ["P1", "P2", "P3", "P4"]
    table = [lf.budget_sweep(DEVICE, LENGTHS, method).budgets[0] for method in methods]
    figure, axes = panels(len(LENGTHS) + 1, 4, width=4.6)
    for method, column, budgets in zip(methods, axes.T, table, strict=True):
        for panel, budget in zip(column, budgets, strict=False):
            budget.plot(panel)
        column[-1].semilogy(
            LENGTHS * 1e9, [[b.x.coherent, b.sx.coherent] for b in budgets], "o-", label=["X", "SX"]
        )
        column[-1].set(xlabel="gate length (ns)", ylabel="coherent error", title=method)
        column[-1].legend()
        for name in ("coherent", "counter_rotating", "higher_levels", "leakage"):
            means = [(getattr(b.x, name) + getattr(b.sx, name)) / 2 for b in budgets]
            print(f"{method} {name:<17}", *(f"{mean:9.1e}" for mean in means))
        print(
            f"{method} {'X over SX':<17}",
            *(f"{b.x.coherent / b.sx.coherent:9.1f}" for b in budgets),
        )
    return figure


def fluxonium():
    return lf.plots.potential(EJ=5, EC=1, EL=1)


for draw in (
    fluxonium,
    zeroth_order,
    first_order,
    quadrature_detuning_maps,
    higher_levels,
    phase_error_maps,
    error_budgets,
):
    path = arguments.output / f"paper_{draw.__name__}.png"
    draw().savefig(path, dpi=30 if arguments.quick else 90)
    print(f"Wrote {path}\n")
