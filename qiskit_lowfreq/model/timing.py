"""The default sample rate, and the default gate length that follows from it."""

SAMPLE_RATE = 2.4e9
GATE_PERIODS = 2.6  # Larmor periods in a usual gate. The paper's 26.7 ns gates last 2.64.
_BLOCK = 16  # Samples. Many waveform generators take only lengths that are multiples of this.
_FEWEST_SAMPLES = 32


def default_duration(frequency: float) -> float:
    """About 2.6 Larmor periods, in seconds: a multiple of 16 samples, and at least 32."""
    blocks = round(GATE_PERIODS * SAMPLE_RATE / frequency / _BLOCK)
    return max(_FEWEST_SAMPLES, _BLOCK * blocks) / SAMPLE_RATE
