"""The default sample rate, and the default gate length that follows from it."""

SAMPLE_RATE = 2.4e9
GATE_PERIODS = 2.6  # Larmor periods in a usual gate. The paper's 26.7 ns gates last 2.64.
_BLOCK = 16  # Samples. Many waveform generators take only lengths that are multiples of this.
_FEWEST_SAMPLES = 32
_SIDEBANDS = 100e6  # Hz: those of the shortest default gate, with room for its detuning.


def default_sample_rate(frequency: float) -> float:
    """The default samples per second, where the fastest qubit is at `frequency` Hz.

    It is 2.4 GS/s up to 1.1 GHz. Beyond that it is doubled until the default gates lie below the
    Nyquist frequency, with their sidebands.
    """
    highest = frequency + _SIDEBANDS
    rate = SAMPLE_RATE
    while rate < 2 * highest:
        rate *= 2
    return rate


def default_duration(frequency: float) -> float:
    """The default gate length in seconds, for a qubit at `frequency` Hz.

    It is about 2.6 Larmor periods, rounded to a multiple of 16 samples at 2.4 GS/s. It is at least
    32 samples, or 13.3 ns, which every qubit above 156 MHz gets. A faster qubit is less anharmonic,
    so a shorter gate would have a far larger error, and would need a drive of several 100 MHz.
    """
    return in_whole_blocks(GATE_PERIODS / frequency)


def in_whole_blocks(duration: float) -> float:
    """The nearest length in seconds that is a multiple of 16 samples, and at least 32 of them."""
    blocks = round(duration * SAMPLE_RATE / _BLOCK)
    return max(_FEWEST_SAMPLES, _BLOCK * blocks) / SAMPLE_RATE
