"""The digital filter with which a controller undoes its drive line.

A gate set carries the filter, and `templates` applies it wherever a signal is rendered for an
instrument or for the simulator.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.model.line.amplifier import Amplifier
from qiskit_lowfreq.model.line.elements import Fir

_FINEST_RATIO = 64  # Two filters' spacings must be multiples of one that is this much shorter.


@dataclass(frozen=True, repr=False)
class Predistortion:
    r"""An immutable filter that sends weighted, delayed copies of the signal D(t) in its place.

    .. math::

        \mathrm{sent}(t) = \sum_k \mathrm{taps}_k\, D(t - (k - \mathrm{lead})\, \mathrm{spacing})

    `design_gates(..., line=line)` and `calibrate` make these. A schedule leaves room for the
    copies that start before its first pulse and end after its last.

    Args:
        taps: Real weights.
        spacing: The time between two taps, in seconds.
        lead: How many taps come before the undelayed one.
        amplifier: An amplifier to undo. After the filter, each sample of the sum of all pulses is
            replaced by the input for which this amplifier puts it out.

    Example:
        >>> echo = lf.Predistortion([1, 0, -0.03], spacing=3.5e-9)
        >>> round(float(echo.response(0).real), 2)
        0.97
    """

    taps: tuple[float, ...]
    spacing: float
    lead: int = 0
    amplifier: Amplifier | None = None

    def __post_init__(self) -> None:
        checked = Fir(self.taps, self.spacing)
        lead = checks.integer("lead", self.lead, 0, len(checked.taps) - 1)
        checks.instance("amplifier", self.amplifier, Amplifier, type(None))
        vars(self).update(taps=checked.taps, spacing=checked.spacing_s, lead=lead)

    @property
    def delays(self) -> Array:
        """Each tap's delay in seconds; those of the leading taps are negative."""
        return np.arange(-self.lead, len(self.taps) - self.lead, dtype=float) * self.spacing

    def response(self, frequencies: ArrayLike) -> ComplexArray:
        r"""The response of the taps to exp(+i 2 pi f t). An amplifier leaves small signals alone.

        .. math::

            P(f) = \sum_k \mathrm{taps}_k \exp(-2 \pi i f\, \mathrm{delays}_k)

        Args:
            frequencies: In Hz, of any shape.

        Returns:
            The complex gain P(f), in the shape of `frequencies`.
        """
        listed = checks.reals("frequencies", frequencies)
        return np.exp(-2j * np.pi * np.multiply.outer(listed, self.delays)) @ np.array(self.taps)

    @cached_property
    def _hash(self) -> int:
        # Pickles hold this value, so it leaves out the amplifier: None's hash can vary by process.
        return hash((self.taps, self.spacing, self.lead))

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        return f"Predistortion({self._summary()})"

    def _summary(self) -> str:
        first, last = self.delays[[0, -1]] * 1e9
        text = f"{len(self.taps)} taps from {first:.3g} to {last:.3g} ns"
        if (amplifier := self.amplifier) is not None:
            compression = f"{amplifier.compression:.2%} compression"
            text += f", undoing {compression} at {amplifier.at / 1e6:.4g} MHz"
        return text


def check_predistortion(predistortion: Predistortion | None) -> None:
    """Refuse anything but a `Predistortion` or None."""
    checks.instance("predistortion", predistortion, Predistortion, type(None))


def in_series(first: Predistortion, second: Predistortion | None) -> Predistortion:
    """The one filter that does what these two do in turn, with the second one's amplifier."""
    if second is None:
        return first
    ratio = Fraction(first.spacing / second.spacing).limit_denominator(_FINEST_RATIO)
    if not math.isclose(ratio * second.spacing, first.spacing):
        raise ValueError(
            "a predistortion must have its taps on one grid with those of the cancellation, got "
            f"spacings of {second.spacing:g} and {first.spacing:g} s; find the cancellation again"
        )
    strides = ratio.numerator, ratio.denominator
    spread = [
        np.kron(each.taps, np.eye(stride)[0])[: (len(each.taps) - 1) * stride + 1]
        for each, stride in zip((first, second), strides, strict=True)
    ]
    lead = first.lead * strides[0] + second.lead * strides[1]
    taps = tuple(np.convolve(spread[0], spread[1]))
    return Predistortion(taps, second.spacing / strides[1], lead, second.amplifier)


def undone_amplifier(predistortions: Iterable[Predistortion | None]) -> Amplifier | None:
    """The amplifier that the pulses on one line undo, if any. They must agree on it."""
    amplifiers = {None if each is None else each.amplifier for each in predistortions}
    if len(amplifiers) > 1:
        listed = " and ".join(sorted(map(repr, amplifiers)))
        raise ValueError(
            "the pulses of one qubit must all have the same amplifier in their predistortion, "
            f"since its inverse acts on their sum, got {listed}; give each PulseGate "
            "predistortion=gates.predistortion"
        )
    return next(iter(amplifiers), None)


def check_has_envelope(undone: Amplifier | None) -> None:
    """Refuse to split a signal that undoes an amplifier into an envelope and a carrier."""
    if undone is not None:
        raise ValueError(
            "gates must have no amplifier in their predistortion to be played as envelopes on an "
            f"oscillator, since its inverse adds harmonics of the carrier, got {undone}; play the "
            "circuit's export.samples directly, or use gates that do not undo the amplifier"
        )


def copies(predistortion: Predistortion | None) -> tuple[Array, Array]:
    """The weight of each copy of a pulse that is sent, and its delay in seconds."""
    if predistortion is None:
        return np.ones(1), np.zeros(1)
    return np.array(predistortion.taps), predistortion.delays
