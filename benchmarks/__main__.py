"""`python -m benchmarks [case ...]` runs each case beside its peers, and prints the ratios."""

import importlib
import os
import platform
import sys

CASES = ["propagators", "circuits", "workflows", "scaling"]

if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for case in sys.argv[1:] or CASES:
        if case not in CASES:
            sys.exit(f"a case must be one of {', '.join(CASES)}, got {case!r}")
        importlib.import_module(f"benchmarks.{case}").main()
