"""Published devices and an example pair, as objects that are ready to use."""

from qiskit_lowfreq.model.presets import delft, delft_as_published, delft_line, example_pair, heavy

__all__ = ["delft", "delft_as_published", "delft_line", "example_pair", "heavy"]
