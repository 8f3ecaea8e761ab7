"""An amplifier that compresses large signals, and its exact inverse.

It is the one element of a `DriveLine` that is not linear. A `Predistortion` holds the amplifier
that the controller believes in, and sends its signal through the inverse.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.types import Array


@dataclass(frozen=True)
class Amplifier:
    r"""An immutable amplifier without memory, whose gain is 1 for small signals.

    .. math::

        y = x - \mathrm{compression}\; \frac{x^3}{\mathrm{at}^2}

    The input x and the output y are instantaneous values of the drive D / 2 pi, in Hz. Beyond the
    turning point of the cubic, the output stays at `saturation`.

    Args:
        compression: The share by which the output falls short when the input is `at`, from -0.1 to
            0.3. A negative value expands the signal.
        at: The input at which `compression` holds, in Hz.

    Example:
        >>> amplifier = lf.Amplifier(0.05, at=80e6)
        >>> round(float(amplifier.output(80e6)) / 1e6, 3), round(amplifier.saturation / 1e6, 1)
        (76.0, 137.7)
    """

    compression: float
    at: float

    def __post_init__(self) -> None:
        compression = checks.between("compression (as a fraction)", self.compression, -0.1, 0.3)
        at = checks.between("at (a drive in Hz)", self.at, 1e3, 1e13)
        vars(self).update(compression=compression, at=at)

    @property
    def saturation(self) -> float:
        """The largest output in Hz, which is infinite unless the compression is positive."""
        return 2 / 3 * self._scale if self.compression > 0 else math.inf

    def output(self, inputs: ArrayLike) -> Array:
        """Amplify instantaneous values of the drive D / 2 pi, in Hz.

        Returns:
            The output for each input, in Hz and in the shape of `inputs`.
        """
        limit = 1.5 * self.saturation  # The turning point.
        limited = np.clip(np.asarray(inputs, dtype=float), -limit, limit)
        return limited * (1 - self.compression * (limited / self.at) ** 2)

    def slope(self, inputs: ArrayLike) -> Array:
        """The differential gain at each input, which is a value of the drive D / 2 pi in Hz.

        Returns:
            The derivative of `output`, which has no unit, in the shape of `inputs`.
        """
        relative = np.asarray(inputs, dtype=float) / self.at
        return np.maximum(1 - 3 * self.compression * relative**2, 0.0)

    def inverse(self, outputs: ArrayLike) -> Array:
        """Undo the compression, for wanted values of the drive D / 2 pi in Hz.

        With s = at / sqrt(3 compression), the triple-angle formula solves the cubic:
        x = 2 s sin(arcsin(3 y / 2 s) / 3). A negative compression makes the functions hyperbolic.

        Returns:
            The input that gives each output, in Hz and in the shape of `outputs`.

        Raises:
            ValueError: If an output is beyond `saturation`.
        """
        wanted = np.asarray(outputs, dtype=float)
        scale = self._scale
        if math.isinf(scale):
            return wanted
        if self.compression < 0:
            return 2 * scale * np.sinh(np.arcsinh(1.5 * wanted / scale) / 3)
        peak = np.abs(wanted).max(initial=0.0)
        if peak > self.saturation:
            raise ValueError(
                f"the signal must stay within the amplifier's saturation of {self.saturation:.6g} "
                f"Hz, got a peak of {peak:.6g} Hz; use weaker or longer pulses"
            )
        return 2 * scale * np.sin(np.arcsin(wanted / self.saturation) / 3)

    @property
    def _scale(self) -> float:
        """The input in Hz at which the slope has changed by 1: to 0, if it compresses."""
        return self.at / math.sqrt(3 * abs(self.compression)) if self.compression else math.inf


def largest_output(amplifier: Amplifier | None, full_scale: float) -> float:
    """The largest signal in Hz after a DAC and any amplifier. `full_scale` may be infinite."""
    if amplifier is None:
        return full_scale
    return amplifier.saturation if math.isinf(full_scale) else float(amplifier.output(full_scale))
