"""The names of the pulse-correction methods, which design and calibration share.

`design_gates` describes each method. The paper calls the first four P1 to P4.
"""

from qiskit_lowfreq._utils import checks

PAPER_METHODS = {"P1": "amplitude", "P2": "quadrature", "P3": "chirp", "P4": "full"}
METHODS = (*PAPER_METHODS.values(), "shaped", "phase_resolved")


def checked_method(method: str, *others: str) -> str:
    """A method's name, with the paper's "P1" to "P4" translated. `others` are allowed too."""
    name = checks.choice("method", method, (*others, *METHODS, *PAPER_METHODS))
    return PAPER_METHODS.get(name, name)
