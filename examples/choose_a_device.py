"""Which fluxonium has the best gate: the error against EJ, EC, EL and flux, for given materials."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import qiskit_lowfreq as lf

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", type=Path, default=Path("output"))
parser.add_argument("--quick", action="store_true", help="two devices a panel, at one length")
arguments = parser.parse_args()
arguments.output.mkdir(parents=True, exist_ok=True)

start = lf.Qubit.fluxonium(4.9, 0.9, 0.5, loss_tangent=3e-6, temperature=0.03, flux_noise=2e-6)
values = {
    "EJ": [3.5, 4.2, 4.9, 5.6],
    "EC": [0.75, 0.9, 1.05, 1.2],
    "EL": [0.35, 0.5, 0.7, 0.9],
    "flux": [0.499, 0.4998, 0.5],
}
periods = [2.5] if arguments.quick else [1.5, 2.5]

figure = Figure(figsize=(11, 4), layout="constrained")
panels = figure.subplots(1, len(values), sharey=True)
for axes, (name, listed) in zip(panels, values.items(), strict=True):
    devices = [start.replace(**{name: value}) for value in listed]
    sweep = lf.budget_sweep(devices[1:3] if arguments.quick else devices, periods=periods)
    sweep.plot(axes, against=name)
    best = sweep.best
    found = f"{best.qubit.frequency / 1e6:.0f} MHz, {best.duration * 1e9:.1f} ns"
    print(f"{name} = {getattr(best.qubit.circuit, name):g}: {best.total:.1e} at {found}")
    axes.set_title(f"lowest: {best.total:.1e}\n{found}", fontsize="medium")
    axes.label_outer()
    axes.locator_params(axis="x", nbins=3)
    axes.ticklabel_format(axis="x", useOffset=False)
    if axes is not panels[-1]:
        axes.get_legend().remove()
figure.suptitle(
    "Each device at the better of its gate lengths, around EJ, EC, EL = 4.9, 0.9, 0.5 GHz"
)
figure.savefig(arguments.output / "choose_a_device.png", dpi=110)
