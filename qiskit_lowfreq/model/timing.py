"""The default sample rate, and the default gate length that follows from it."""

SAMPLE_RATE = 2.4e9
GATE_PERIODS = 2.6  # Larmor periods in a usual gate. The paper's 26.7 ns gates last 2.64.
_BLOCK = 16  # Samples. Many waveform generators take only lengths that are multiples of this.
_FEWEST_SAMPLES = 32


def default_duration(frequency: float) -> float:
    """The default gate length in seconds, for a qubit at `frequency` Hz.

    It is about 2.6 Larmor periods, rounded to a multiple of 16 samples at 2.4 GS/s, and is at least
    32 samples.
    """
    return in_whole_blocks(GATE_PERIODS / frequency)


def in_whole_blocks(duration: float) -> float:
    """The nearest length in seconds that is a multiple of 16 samples, and at least 32 of them."""
    blocks = round(duration * SAMPLE_RATE / _BLOCK)
    return max(_FEWEST_SAMPLES, _BLOCK * blocks) / SAMPLE_RATE
