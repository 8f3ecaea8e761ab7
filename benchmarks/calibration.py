"""`calibrate(lab, "auto")` at 1.32 Larmor periods, on mock labs that differ from the model.

The first table has each imperfection alone, all together, and other devices. The second has labs
that mix the imperfections at random, and counts how often the verdict is good and honest. The
third has gates for any angle. The true error is the coherent error per pulse when the run ends, and
is itself uncertain by about 8%.
"""

import argparse
import time
import traceback
import warnings
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit

import qiskit_lowfreq as lf
from benchmarks.timing import timed
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.solvers.dyson.stepping import step_nodes
from qiskit_lowfreq.solvers.gradients import dyson
from qiskit_lowfreq.solvers.gradients.split_operator import Couplings, two_level_gradient
from tests import lab_bench
from tests.lines import Line
from tests.mock_lab import MockLab

SLOW = (5.6, 0.9, 0.4)
FAST = (4.6, 0.95, 0.55)
HEAVY = (3.395, 0.479, 0.132)
OTHER_LINE = Line(loss_db=5, cutoff=500e6, echo=-0.06, delay=11e-9)
# The lab's options, and the drive that the user's model states. None stands for no model.
CASES = {
    **{name: (options, "charge") for name, options in lab_bench.IMPERFECTIONS.items()},
    "other-line": ({"line": OTHER_LINE}, "charge"),
    "no-model": ({"drive": "flux", "gain": 1.3, "line": OTHER_LINE}, None),
    "slow-qubit": ({"circuit": SLOW, "drive": "flux"}, "flux"),
    "fast-qubit": ({"circuit": FAST, "full_scale": 400e6}, "charge"),
    "heavy-qubit": ({"circuit": HEAVY, "rate": 1e9}, "charge"),
}
ANY_ANGLE_CASES = ("none", "wrong-drive", "echo-45ns", "compression-5%", "other-line")
SEEDS = range(100, 120)  # The method's thresholds were chosen on other seeds.
COLUMNS = "| MHz | compression | true error | reported | million shots | our CPU time | good |"


class Outcome(NamedTuple):
    good: bool
    understated: bool


class TimedLab(MockLab):
    """Adds up its own CPU time, which a real lab would not cost."""

    seconds = 0.0

    def play(self, samples, shots):
        start = time.process_time()
        counts = super().play(samples, shots)
        self.seconds += time.process_time() - start
        return counts


def mixed_lab(seed):
    """The options of a lab with every imperfection, each drawn evenly from its range."""
    rng = np.random.default_rng(seed)
    line = Line(
        loss_db=rng.uniform(1, 5),
        echo=rng.uniform(-0.05, 0.05),
        delay=rng.uniform(4e-9, 12e-9),
        late_echo=rng.uniform(-0.03, 0.03),
        late_delay=rng.uniform(20e-9, 100e-9),
        bias_tee=rng.uniform(1e6, 5e6),
    )
    return {
        "line": line,
        "drive": str(rng.choice(["charge", "flux"])),
        "gain": rng.uniform(0.7, 1.3),
        "flux_offset": rng.uniform(-1e-3, 1e-3),
        "compression": rng.uniform(0, 0.08),
        "compression_at": lab_bench.PHASE_RESOLVED_PEAK,
        "gain_drift": rng.uniform(-0.002, 0.002),
        "drift": rng.uniform(-20e3, 20e3),
        "t2_star": rng.uniform(10e-6, 30e-6),
    }


def describe(lab):
    return (
        f"{lab.drive}, flux {lab.flux_offset:+.0e}, echo {lab.line.late_echo:+.1%} at "
        f"{lab.line.late_delay * 1e9:.0f} ns, gain drift {lab.gain_drift:+.2%}"
    )


def peak_compression(lab, backend):
    """The share that the amplifier takes from the largest sample of an X, at any carrier phase."""
    if not lab.compression:
        return 0.0
    circuit = QuantumCircuit(1)
    circuit.x(0)
    schedules = [backend.schedule(circuit, phase) for phase in np.arange(24) * np.pi / 12]
    peak = lab.gain * max(np.abs(lf.export.samples(each)).max() for each in schedules)
    return lab.compression * (peak / lab.compression_at) ** 2


def run(name, lab, stated_drive):
    """Calibrate one lab, and print its row."""
    backend = lab_bench.connect(lab, t1=lab.t1, t2=lab.t2)
    model = lab_bench.rough_model(lab, stated_drive) if stated_drive else None
    start = time.process_time()
    try:
        result = lf.calibrate(backend, "auto", model=model, seed=lab.seed, progress=False)
    except lf.CalibrationError as error:
        print(f"| {name} | {error} |", flush=True)
        traceback.print_exception(error.__cause__, limit=-4)
        return Outcome(good=False, understated=False)
    seconds = time.process_time() - start - lab.seconds
    backend.set_gates(result.gates)
    error = lab_bench.true_error(lab, backend)
    understated = lab_bench.is_understated(result, error)
    print(
        f"| {name} | {lab.frequency / 1e6:.0f} | {peak_compression(lab, backend):.1%} | "
        f"{error:.1e} | {result.coherent_error:.1ueS}{', too low' if understated else ''} | "
        f"{lab.shots / 1e6:.2f} | {seconds:.0f} s | {result.good} |",
        *result.problems,
        flush=True,
    )
    return Outcome(result.good, understated)


def run_cases(names):
    print(f"\n| mock lab {COLUMNS}")
    for name in names:
        options, stated_drive = CASES[name]
        run(name, TimedLab(seed=list(CASES).index(name), **options), stated_drive)


def run_mixed(seeds):
    print(f"\n| mixed lab {COLUMNS}")
    labs = [TimedLab(seed=seed, **mixed_lab(seed)) for seed in seeds]
    outcomes = [run(f"{lab.seed}: {describe(lab)}", lab, "charge") for lab in labs]
    good = [outcome for outcome in outcomes if outcome.good]
    print(
        f"\n{len(good)} of {len(outcomes)} end good. In {sum(each.understated for each in good)} "
        "of those, the true error passes the reported one by three standard deviations."
    )


def run_any_angle(names):
    print("\n| mock lab | true, rx | true, X and SX | reported | our CPU time | good |")
    for name in names:
        options, stated_drive = CASES[name]
        lab = TimedLab(seed=list(CASES).index(name), **options)
        backend = lab_bench.connect(lab, t1=lab.t1, t2=lab.t2)
        model = lab_bench.rough_model(lab, stated_drive) if stated_drive else None
        start = time.process_time()
        result = lf.calibrate(
            backend, "auto", model=model, seed=lab.seed, progress=False, any_angle=True
        )
        seconds = time.process_time() - start - lab.seconds
        backend.set_gates(result.gates)
        family = lab_bench.true_error(lab, backend, angles=(-np.pi, np.pi))
        print(
            f"| {name} | {family:.1e} | {lab_bench.true_error(lab, backend):.1e} | "
            f"{result.coherent_error:.1ueS} | {seconds:.0f} s | {result.good} |",
            *result.notes,
            *result.problems,
            flush=True,
        )


def run_kernels(frequency=100e6, periods=200, sequences=16):
    """Time the derivatives by every step's drive on two levels, by our two kernels.

    The solver's gets its best case: full SIMD lanes, one tangent, and its best length of step.
    """
    hamiltonian = Hamiltonian.direct(np.array([0, frequency]), np.array([[0.0, 1], [1, 0]]))
    duration = periods / frequency

    def drive(times):  # Pulses of two Larmor periods, in Hz.
        phases = 2 * np.pi * frequency * times
        return 0.5 * frequency * np.sin(phases / 4) ** 2 * np.cos(phases)

    def by_solver(steps):
        times, transform = step_nodes(hamiltonian, np.linspace(0, duration, steps + 1))
        drives = np.tile((drive(times) @ transform).real, (sequences, 1, 1))
        start = np.tile(np.eye(2), (sequences, 1, 1))
        arguments = hamiltonian, duration / steps, drives, drives[:, None], start, 1e-4
        return timed(lambda: dyson.sweep(*arguments)[0][0], 5, cached=True)

    step = 1 / (20 * frequency)
    areas = 2 * np.pi * step * drive(step * np.arange(20 * periods))
    couplings = Couplings(2 * np.pi * frequency * step, 0.0, 0.0, 0.0)
    ours, found = timed(lambda: two_level_gradient(areas, couplings).unitary, 20, cached=True)
    theirs, wanted = min((by_solver(n * periods) for n in (2, 3, 4, 6)), key=lambda each: each[0])
    print(
        f"A sequence of {periods} Larmor periods takes {1e3 * ours:.2f} ms by split operators, and "
        f"{1e3 * theirs / sequences:.2f} ms by the solver. Their P(1) are "
        f"{abs(found[1, 0]) ** 2:.4f} and {abs(wanted[1, 0]) ** 2:.4f}."
    )


def main(names=tuple(CASES), seeds=SEEDS, any_angle_names=ANY_ANGLE_CASES):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lf.AccuracyWarning)  # The rows print the problems.
        if names:
            run_cases(names)
        if seeds:
            run_mixed(seeds)
        if any_angle_names:
            run_any_angle(any_angle_names)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"from {', '.join(CASES)}".replace("%", "%%"))
    parser.add_argument(
        "--seeds", nargs=2, type=int, metavar=("FIRST", "STOP"), help="mixed labs, without STOP"
    )
    parser.add_argument("--any-angle", action="store_true", help="calibrate the cases with rx")
    parser.add_argument("--kernels", action="store_true", help="time the two-level kernel")
    chosen = parser.parse_args()
    if unknown := set(chosen.cases) - set(CASES):
        parser.error(f"cases must be among {', '.join(CASES)}, got {sorted(unknown)}")
    if chosen.kernels:
        run_kernels()
    elif chosen.any_angle:
        main((), (), chosen.cases or ANY_ANGLE_CASES)
    elif chosen.cases or chosen.seeds:
        main(chosen.cases, range(*chosen.seeds) if chosen.seeds else (), ())
    else:
        main()
