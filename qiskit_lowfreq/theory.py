"""The paper's theory: Magnus expansions on two levels, and the effect of the higher levels.

These functions reproduce the paper's analysis. To design accurate gates, use `design_gates`.
"""

from qiskit_lowfreq.design.theory import *  # noqa: F403
from qiskit_lowfreq.design.theory import __all__ as __all__
