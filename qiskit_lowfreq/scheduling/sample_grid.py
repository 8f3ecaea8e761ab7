"""`SampleGrid`: the times at which a waveform generator can start and stop a pulse."""

from __future__ import annotations

import math
from dataclasses import dataclass

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq.model.timing import SAMPLE_RATE


@dataclass(frozen=True)
class SampleGrid:
    """A waveform generator's sample rate, and its rules for the lengths of pulses and delays.

    Each pulse and each delay is padded with idle time up to the next allowed length. The carrier
    phase keeps running during the padding, and the pulse itself is not stretched.

    Args:
        rate: The sample rate, in samples per second.
        multiple: Every pulse and delay takes a multiple of this many samples.
        minimum: Every pulse takes at least this many samples.

    Examples:
        >>> lf.SampleGrid.hdawg().pulse_samples(26.7e-9)
        80
    """

    rate: float = SAMPLE_RATE
    multiple: int = 1
    minimum: int = 1

    def __post_init__(self) -> None:
        vars(self).update(
            rate=checks.sample_rate("rate", self.rate),
            multiple=checks.integer("multiple", self.multiple, 1, 4096),
            minimum=checks.integer("minimum", self.minimum, 1, 65536),
        )

    @classmethod
    def hdawg(cls) -> SampleGrid:
        """The grid of a Zurich Instruments HDAWG.

        Returns:
            A `SampleGrid` of 2.4 GS/s, whose lengths are multiples of 16 samples, and at least 32.
        """
        return cls(2.4e9, 16, 32)

    @classmethod
    def quantum_machines(cls) -> SampleGrid:
        """The grid of a Quantum Machines controller.

        Returns:
            A `SampleGrid` of 1 GS/s, whose lengths are multiples of 4 samples, and at least 16.
        """
        return cls(1e9, 4, 16)

    @classmethod
    def qblox(cls) -> SampleGrid:
        """The grid of a Qblox QCM.

        Returns:
            A `SampleGrid` of 1 GS/s, whose lengths are multiples of 4 samples, and at least 4.
        """
        return cls(1e9, 4, 4)

    def delay_samples(self, seconds: float) -> int:
        """The length on this grid of a delay of `seconds`.

        A length that exceeds an allowed one only by a floating-point error is not rounded up.

        Returns:
            The number of samples, rounded up to a multiple of `multiple`.
        """
        blocks = seconds * self.rate / self.multiple
        rounding_error = max(1e-6, 1e-15 * blocks)  # The second is a few units in the last place.
        return self.multiple * math.ceil(blocks - rounding_error)

    def pulse_samples(self, seconds: float) -> int:
        """The length on this grid of a pulse that lasts `seconds`.

        Returns:
            The number of samples, rounded up as for a delay, and at least `minimum`.
        """
        return self.delay_samples(max(seconds, self.minimum / self.rate))
