"""Programs that play a `Schedule` on commercial control electronics.

`zurich` serves a Zurich Instruments HDAWG, and `qblox` a Qblox QCM. Both are tested with the
vendors' compilers and simulators only. No physical instrument has been tried.
"""

from qiskit_lowfreq.instruments import qblox, zurich

__all__ = ["qblox", "zurich"]
