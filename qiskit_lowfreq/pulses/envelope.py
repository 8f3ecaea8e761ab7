"""Pulse envelopes: the shape of a pulse, whatever its length and amplitude.

A `Pulse` takes the values and slopes for its signal from here, and the power for its chirp.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline, PPoly

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array

_MOST_SAMPLES = 4096
# Integrals come from polynomials of this degree on this many pieces, which is exact to rounding.
_DEGREE = 7
_PIECES = 256


class Envelope(ABC):
    """An immutable pulse shape e(u) with a peak of 1, where u = t / T runs from 0 to 1.

    Make one with the four static methods below, and pass it as ``envelope=`` to `Pulse`,
    `GateSet.rwa` or `design_gates`. A complex shape has I as its real part and Q as its imaginary
    part.

    Examples:
        >>> round(lf.Envelope.flat_top(ramp=0.25).area, 6)
        0.75
    """

    @staticmethod
    def sine_squared() -> Envelope:
        r"""The default envelope, which is the cosine pulse in Eq. (9) of the paper.

        .. math::

            e(u) = \sin^2(\pi u) = \tfrac{1}{2} (1 - \cos 2 \pi u)

        Its value and its slope are zero at both ends.

        Returns:
            An `Envelope` with an area of 1/2.
        """
        return SineSquared()

    @staticmethod
    def gaussian(sigma: float = 0.25) -> Envelope:
        r"""A Gaussian envelope, shifted and rescaled so that it starts and ends at zero.

        .. math::

            e(u) = \frac{g(u) - g(0)}{1 - g(0)}, \qquad g(u) = e^{-(u - 1/2)^2 / (2 \sigma^2)}

        Args:
            sigma: The standard deviation as a fraction of the pulse's length, from 0.02 to 2.

        Returns:
            An `Envelope` with its peak of 1 at u = 1/2. Its slope is not zero at the ends.
        """
        return Gaussian(sigma)

    @staticmethod
    def flat_top(ramp: float = 0.25) -> Envelope:
        r"""An envelope with a plateau between two cosine ramps.

        .. math::

            e(u) = \sin^2(\pi r / 2), \qquad r = \min(u, 1 - u, \mathrm{ramp}) / \mathrm{ramp}

        Args:
            ramp: The fraction of the pulse's length that each ramp takes, from 0.001 to 0.5.

        Returns:
            An `Envelope` with an area of 1 - `ramp`.
        """
        return FlatTop(ramp)

    @staticmethod
    def from_samples(samples: ArrayLike) -> Envelope:
        """An envelope that is a cubic spline through the given values.

        The values are scaled so that the largest has a magnitude of 1. Their overall phase is
        chosen to make the area real and positive, so that the pulse rotates about X. If the first
        or last value is not zero, the signal jumps there.

        Args:
            samples: From 4 to 4096 real or complex values, equally spaced from u = 0 to u = 1.

        Returns:
            An `Envelope` that passes through the scaled values.
        """
        values = np.asarray(samples)
        if values.dtype.kind not in "fiuc" or values.ndim != 1:
            raise TypeError(f"samples must be a flat list of numbers, got {samples!r}")
        return Sampled(tuple(values.real.tolist()), tuple(values.imag.tolist()))

    @abstractmethod
    def values(self, fractions: Array) -> NDArray[Any]:
        """Evaluate the envelope at `fractions`, an array of values of u from 0 to 1.

        Returns:
            The real or complex values e(u), in the shape of `fractions`.
        """

    @abstractmethod
    def slopes(self, fractions: Array) -> NDArray[Any]:
        """Evaluate the envelope's slope at `fractions`, an array of values of u from 0 to 1.

        Returns:
            The real or complex derivatives de/du, in the shape of `fractions`.
        """

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """The values of u at which a derivative jumps. Numerical integrals are split there."""
        return ()

    @cached_property
    def area(self) -> float:
        """The integral of e(u) from 0 to 1."""
        return float(self._integral(self.values)(1.0).real)

    @property
    def mean_power(self) -> float:
        """The integral of :math:`|e(u)|^2` from 0 to 1."""
        return float(self._total_powers[0])

    @property
    def ends_flat(self) -> bool:
        """Whether e and its slope vanish at both ends, so that neither I nor Q jumps there."""
        ends = np.array([0.0, 1.0])
        return bool(np.abs([self.values(ends), self.slopes(ends) / 100]).max() < 1e-4)

    def _mean_powers(self, fractions: Array) -> Array:
        """The means from 0 to u of the three `_powers`, along a new last axis."""
        earliest = np.maximum(fractions, 1e-100)  # At 0 the mean is the value itself.
        return self._energies(earliest) / earliest[..., None]

    def _powers(self, fractions: Array) -> Array:
        """The coefficients of 1, k and k^2 in ``|e + i k de/du|^2``, along a new last axis.

        With k = quadrature / T, that is the power I^2 + q^2 which sets the chirp, at unit
        amplitude.
        """
        values = self.values(fractions)
        slopes = self.slopes(fractions)
        cross = -2 * (np.conj(values) * slopes).imag
        return np.stack([np.abs(values) ** 2, cross, np.abs(slopes) ** 2], axis=-1)

    @cached_property
    def _largest_mean_powers(self) -> Array:
        return np.abs(self._mean_powers(np.linspace(0, 1, 1001))).max(axis=0)

    @cached_property
    def _total_powers(self) -> Array:
        return self._mean_powers(np.array(1.0))

    @cached_property
    def _energies(self) -> PPoly:
        return self._integral(self._powers)

    def _integral(self, function: Callable[[Array], NDArray[Any]]) -> PPoly:
        """The running integral of a function that is smooth between the breakpoints.

        The function is interpolated at Chebyshev nodes on each of many short pieces, and those
        polynomials are integrated exactly.
        """
        kinks = np.array([0.0, *self.breakpoints, 1.0])
        segments = len(kinks) - 1
        pieces_each = math.ceil(_PIECES / segments)
        positions = np.arange(segments * pieces_each + 1) / pieces_each
        edges = np.interp(positions, range(len(kinks)), kinks)
        widths = np.diff(edges)

        # Interpolate each piece as if it ran from 0 to 1, which keeps the fit well conditioned.
        nodes = (1 + np.polynomial.chebyshev.chebpts1(_DEGREE + 1)) / 2
        samples = function(edges[:-1] + np.outer(nodes, widths))
        coefficients = np.tensordot(np.linalg.inv(np.vander(nodes)), samples, axes=1)
        scales = widths ** np.arange(_DEGREE, -1, -1)[:, None]
        scales = scales.reshape(scales.shape + (1,) * (samples.ndim - 2))
        return PPoly(coefficients / scales, edges).antiderivative()

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in getattr(self, "__dataclass_fields__", ())}


@dataclass(frozen=True, repr=False)
class SineSquared(Envelope):
    """The envelope sin^2(pi u), which `Envelope.sine_squared` makes."""

    area = 0.5

    def values(self, fractions: Array) -> Array:
        """The values e(u), at values of u from 0 to 1."""
        return np.sin(np.pi * fractions) ** 2

    def slopes(self, fractions: Array) -> Array:
        """The derivatives de/du, at values of u from 0 to 1."""
        return np.pi * np.sin(2 * np.pi * fractions)

    def _mean_powers(self, fractions: Array) -> Array:
        # In closed form, from sin^4 x = 3/8 - cos(2x) / 2 + cos(4x) / 8.
        second = np.sinc(2 * fractions)
        fourth = np.sinc(4 * fractions)
        in_phase = 3 / 8 - second / 2 + fourth / 8
        cross = 0 * in_phase
        quadrature = np.pi**2 * (1 - fourth) / 2
        return np.stack([in_phase, cross, quadrature], axis=-1)

    def __repr__(self) -> str:
        return "Envelope.sine_squared()"


@dataclass(frozen=True, repr=False)
class Gaussian(Envelope):
    """A Gaussian that starts and ends at zero, which `Envelope.gaussian` makes."""

    sigma: float

    def __post_init__(self) -> None:
        vars(self).update(sigma=checks.between("sigma (a fraction of T)", self.sigma, 0.02, 2))

    def values(self, fractions: Array) -> Array:
        """The values e(u), at values of u from 0 to 1."""
        return (self._bell(fractions) - self._bell(0.0)) / (1 - self._bell(0.0))

    def slopes(self, fractions: Array) -> Array:
        """The derivatives de/du, at values of u from 0 to 1."""
        return (0.5 - fractions) / self.sigma**2 * self._bell(fractions) / (1 - self._bell(0.0))

    def _bell(self, fractions: Array | float) -> Any:
        return np.exp(-(((fractions - 0.5) / self.sigma) ** 2) / 2)

    def __repr__(self) -> str:
        return f"Envelope.gaussian({self.sigma:g})"


@dataclass(frozen=True, repr=False)
class FlatTop(Envelope):
    """A plateau between two cosine ramps, which `Envelope.flat_top` makes."""

    ramp: float

    def __post_init__(self) -> None:
        vars(self).update(ramp=checks.between("ramp (a fraction of T)", self.ramp, 1e-3, 0.5))

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """The values of u at which the ramps meet the plateau, if there is one."""
        return (self.ramp, 1 - self.ramp) if self.ramp < 0.5 else ()

    def values(self, fractions: Array) -> Array:
        """The values e(u), at values of u from 0 to 1."""
        return np.sin(np.pi / 2 * self._climbed(fractions)) ** 2

    def slopes(self, fractions: Array) -> Array:
        """The derivatives de/du, at values of u from 0 to 1."""
        rising = np.sign(0.5 - fractions)
        return rising * np.pi / (2 * self.ramp) * np.sin(np.pi * self._climbed(fractions))

    def _climbed(self, fractions: Array) -> Array:
        """The r of `Envelope.flat_top`: 0 at the pulse's ends, and 1 on the plateau."""
        return np.minimum(np.minimum(fractions, 1 - fractions) / self.ramp, 1.0)

    def __repr__(self) -> str:
        return f"Envelope.flat_top({self.ramp:g})"


@dataclass(frozen=True, repr=False)
class Sampled(Envelope):
    """The cubic spline that `Envelope.from_samples` makes. It keeps the samples as given."""

    real: tuple[float, ...]
    imag: tuple[float, ...]

    def __post_init__(self) -> None:
        real = checks.vector("samples", self.real)
        imag = checks.vector("samples", self.imag)
        checks.integer("the number of samples", len(real), 4, _MOST_SAMPLES)
        checks.choice("the number of imaginary parts", len(imag), [len(real)])
        vars(self).update(real=tuple(real.tolist()), imag=tuple(imag.tolist()))
        _ = self._spline

    @cached_property
    def breakpoints(self) -> tuple[float, ...]:
        """The values of u at the spline's inner knots, where its third derivative jumps."""
        return tuple(np.linspace(0, 1, len(self.real))[1:-1].tolist())

    def values(self, fractions: Array) -> NDArray[Any]:
        """The values e(u), at values of u from 0 to 1."""
        return self._spline(fractions)

    def slopes(self, fractions: Array) -> NDArray[Any]:
        """The derivatives de/du, at values of u from 0 to 1."""
        return self._spline(fractions, 1)

    @cached_property
    def _spline(self) -> CubicSpline:
        samples = np.array(self.real) + 1j * np.array(self.imag)
        knots = np.linspace(0, 1, len(samples))
        area = complex(CubicSpline(knots, samples).integrate(0, 1))
        peak = np.abs(samples).max()
        if abs(area) <= 1e-3 * peak:
            raise ValueError(
                f"samples must have an area, or they rotate nothing, got a mean of {abs(area):.2g} "
                f"at a peak of {peak:.2g}"
            )
        return CubicSpline(knots, samples * (abs(area) / area / peak))

    @cached_property
    def _hash(self) -> int:
        return hash((self.real, self.imag))

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        return f"Envelope.from_samples(<{len(self.real)} values>)"


SINE_SQUARED = SineSquared()
KINDS: dict[str, type[Envelope]] = {
    "sine_squared": SineSquared,
    "gaussian": Gaussian,
    "flat_top": FlatTop,
    "samples": Sampled,
}


def check_envelope(envelope: Envelope) -> None:
    """Refuse anything but the kinds that files and circuits can hold."""
    if type(envelope) not in KINDS.values():
        raise TypeError(
            "envelope must come from Envelope.sine_squared, gaussian, flat_top or from_samples, "
            f"got {envelope!r}"
        )
