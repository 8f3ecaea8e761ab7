"""Where pickles from release 0.1 look for `Readout`."""

from qiskit_lowfreq.simulation.readout import Readout

__all__ = ["Readout"]
