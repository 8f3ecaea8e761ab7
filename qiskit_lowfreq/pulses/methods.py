"""The names of the ways to correct a pulse, shared by design and calibration."""

from qiskit_lowfreq._utils import checks

PAPER_METHODS = {"P1": "amplitude", "P2": "quadrature", "P3": "chirp", "P4": "full"}
METHODS = (*PAPER_METHODS.values(), "shaped", "phase_resolved")


def checked_method(method: str) -> str:
    """A method's name, with the paper's "P1" to "P4" translated."""
    name = checks.choice("method", method, (*METHODS, *PAPER_METHODS))
    return PAPER_METHODS.get(name, name)
