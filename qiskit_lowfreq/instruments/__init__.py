"""Programs for the instruments that labs own. No physical instrument has been tried."""

from qiskit_lowfreq.instruments import qblox, zurich

__all__ = ["qblox", "zurich"]
