"""Published devices, as `Qubit` and `DriveLine` objects that are ready to use."""

from qiskit_lowfreq.model.presets import delft, delft_as_published, delft_line, heavy

__all__ = ["delft", "delft_as_published", "delft_line", "heavy"]
