"""The paper's theory: Magnus expansions on two levels, and the effect of the higher levels.

Users reach these functions as `qiskit_lowfreq.theory`. A *Magnus period* is pi / w01, the period of
the counter-rotating terms, which is half a Larmor period.
"""

from qiskit_lowfreq.design.theory.first_order import beta_contour
from qiskit_lowfreq.design.theory.higher_levels import (
    adiabaticity,
    crossing_quadrature,
    match_two_levels,
)
from qiskit_lowfreq.design.theory.magnus import magnus_propagators
from qiskit_lowfreq.design.theory.zeroth_order import series_pulse

__all__ = [
    "adiabaticity",
    "beta_contour",
    "crossing_quadrature",
    "magnus_propagators",
    "match_two_levels",
    "series_pulse",
]
