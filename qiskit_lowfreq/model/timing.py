"""The default sample rate, and the default gate length that follows from it."""

SAMPLE_RATE = 2.4e9


def default_duration(frequency: float) -> float:
    """About 2.6 Larmor periods, in seconds: a multiple of 16 samples, and at least 32."""
    return max(32, 16 * round(2.6 * SAMPLE_RATE / frequency / 16)) / SAMPLE_RATE
