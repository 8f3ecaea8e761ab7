"""The digital filter with which a controller undoes its drive line.

A gate set carries the filter, and `templates` applies it wherever a signal is rendered for an
instrument or for the simulator.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.line.elements import Fir


@dataclass(frozen=True, repr=False)
class Predistortion:
    """An immutable filter that sends weighted, delayed copies of the signal D(t) in its place.

        sent(t) = sum_k taps[k] D(t - (k - lead) spacing)

    `design_gates(..., line=line)` and `calibrate` make these. A schedule leaves room for the
    copies that start before its first pulse and end after its last.

    Args:
        taps: Real weights.
        spacing: The time between two taps, in seconds.
        lead: How many taps come before the undelayed one.

    Example:
        >>> echo = lf.Predistortion([1, 0, -0.03], spacing=3.5e-9)
        >>> round(float(echo.response(0).real), 2)
        0.97
    """

    taps: tuple[float, ...]
    spacing: float
    lead: int = 0

    def __post_init__(self) -> None:
        checked = Fir(self.taps, self.spacing)
        lead = checks.integer("lead", self.lead, 0, len(checked.taps) - 1)
        vars(self).update(taps=checked.taps, spacing=checked.spacing_s, lead=lead)

    @property
    def delays(self) -> Array:
        """Each tap's delay in seconds; those of the leading taps are negative."""
        return np.arange(-self.lead, len(self.taps) - self.lead, dtype=float) * self.spacing

    def response(self, frequencies: ArrayLike) -> ComplexArray:
        """The response to exp(+i 2 pi f t).

            P(f) = sum_k taps[k] exp(-i 2 pi f delays[k])

        Args:
            frequencies: In Hz, of any shape.

        Returns:
            The complex gain P(f), in the shape of `frequencies`.
        """
        listed = checks.reals("frequencies", frequencies)
        return np.exp(-2j * np.pi * np.multiply.outer(listed, self.delays)) @ np.array(self.taps)

    @cached_property
    def _hash(self) -> int:
        return hash((self.taps, self.spacing, self.lead))

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        first, last = self.delays[[0, -1]] * 1e9
        return f"Predistortion({len(self.taps)} taps from {first:.3g} to {last:.3g} ns)"


def check_predistortion(predistortion: Predistortion | None) -> None:
    """Refuse anything but a `Predistortion` or None."""
    checks.instance("predistortion", predistortion, Predistortion, type(None))


def copies(predistortion: Predistortion | None) -> tuple[Array, Array]:
    """The weight of each copy of a pulse that is sent, and its delay in seconds."""
    if predistortion is None:
        return np.ones(1), np.zeros(1)
    return np.array(predistortion.taps), predistortion.delays
