"""Shaped gates of 1.32 Larmor periods, calibrated on mock labs that hide their lines."""

import time
import warnings

import qiskit_lowfreq as lf
from tests.lab_bench import connect, true_error
from tests.lines import Line
from tests.mock_lab import MockLab
from tests.untruncated import DELFT

SLOW = (5.6, 0.9, 0.4)
FAST = (4.6, 0.95, 0.55)
HEAVY = (3.395, 0.479, 0.132)
OTHER_LINE = Line(loss_db=5, cutoff=500e6, echo=-0.06, delay=11e-9)
CASES = {
    "delft, charge": ({}, True),
    "delft, charge, no model": ({"seed": 1, "gain": 1.3}, False),
    "delft, charge, other line": ({"seed": 2, "line": OTHER_LINE}, True),
    "delft, flux": ({"seed": 3, "drive": "flux"}, True),
    "delft, flux, other line, no model": ({"seed": 4, "drive": "flux", "line": OTHER_LINE}, False),
    "5.6, 0.9, 0.4, charge": ({"seed": 5, "circuit": SLOW}, True),
    "5.6, 0.9, 0.4, flux, no model": ({"seed": 6, "circuit": SLOW, "drive": "flux"}, False),
    "4.6, 0.95, 0.55, charge": ({"seed": 7, "circuit": FAST, "full_scale": 400e6}, True),
    "heavy, charge": ({"seed": 8, "circuit": HEAVY, "rate": 1e9, "fine": 12}, True),
}


def run(options, with_model):
    lab = MockLab(**options)
    play, lab_time = lab.play, [0.0]

    def timed_play(samples, shots):
        start = time.perf_counter()
        counts = play(samples, shots)
        lab_time[0] += time.perf_counter() - start
        return counts

    lab.play = timed_play
    backend = connect(lab, t1=lab.t1, t2=lab.t2)
    EJ, EC, EL = options.get("circuit", DELFT)
    model = lf.Qubit.fluxonium(1.02 * EJ, EC, EL, drive=lab.drive) if with_model else None
    start = time.perf_counter()
    result = lf.calibrate(backend, "shaped", model=model, seed=lab.seed, progress=False)
    seconds = time.perf_counter() - start - lab_time[0]
    backend.set_gates(result.gates)
    return lab, result, true_error(lab, backend), seconds


def main():
    print("\n| mock lab | MHz | true error | reported | million shots | our time | good |")
    for name, case in CASES.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lf.AccuracyWarning)
            lab, result, error, seconds = run(*case)
        reported = "none" if result.coherent_error is None else f"{result.coherent_error:.1ueS}"
        print(
            f"| {name} | {lab.frequency / 1e6:.0f} | {error:.1e} | {reported} | "
            f"{lab.shots / 1e6:.2f} | {seconds:.0f} s | {result.good} |",
            *result.problems,
            flush=True,
        )
