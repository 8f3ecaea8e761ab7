"""`python -m benchmarks case ...` runs each case beside its peers, and prints the ratios.

`python -m benchmarks.calibration --help` tells how to run a part of the longest case.
"""

import importlib
import platform
import sys

import qiskit

from qiskit_lowfreq._utils.compiled import thread_count

CASES = [
    "propagators",
    "dynamics",
    "lindblad",
    "circuits",
    "workflows",
    "calibration",
    "crosstalk",
    "pairs",
    "scaling",
]

if __name__ == "__main__":
    if not sys.argv[1:] or set(sys.argv[1:]) - set(CASES):
        sys.exit(f"name one or more of {', '.join(CASES)}, got {sys.argv[1:]}")
    versions = f"Python {platform.python_version()}, Qiskit {qiskit.__version__}"
    print(f"\n== {platform.machine()}, {thread_count()} thread(s), {versions}")
    for case in sys.argv[1:]:
        importlib.import_module(f"benchmarks.{case}").main()
