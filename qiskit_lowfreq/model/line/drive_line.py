"""The linear response of all that lies between a waveform generator and the qubit."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qiskit_lowfreq._utils import checks, documents
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq._utils.types import ComplexArray
from qiskit_lowfreq.model.line import elements
from qiskit_lowfreq.model.line.touchstone import read_transmission

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = "qiskit-lowfreq drive line"
VERSION = 1


@dataclass(frozen=True, repr=False)
class DriveLine:
    """An immutable response H(f) to the signal exp(+i 2 pi f t). Cascade lines with `*`.

    `DriveLine()` is a perfect wire. Wherever a line drives a qubit, its gain at the qubit's
    frequency and its overall delay are taken out, since every lab calibrates those.

    Example:
        >>> line = lf.DriveLine.cable(loss_db=3, at=100e6) * lf.DriveLine.lowpass(750e6, order=4)
        >>> round(float(abs(line.response(100e6))), 3)
        0.708
    """

    elements: tuple[elements.Element, ...] = ()

    def __post_init__(self) -> None:
        known = tuple(elements.KINDS.values())
        if not isinstance(self.elements, tuple) or not all(
            isinstance(e, known) for e in self.elements
        ):
            raise TypeError(
                "a DriveLine must come from cable, lowpass, highpass, reflection, fir, measured or "
                f"from_touchstone, got {self.elements!r}"
            )

    @classmethod
    def cable(cls, loss_db: float, at: float) -> DriveLine:
        """A cable with skin-effect loss.

            H(f) = exp(-(1 + i) (loss_db / 8.686) sqrt(f / at))

        Args:
            loss_db: The loss at the frequency `at`, in dB, of which 8.686 make a neper.
            at: In Hz.
        """
        return cls((elements.Cable(loss_db, at),))

    @classmethod
    def lowpass(cls, cutoff: float, order: int = 4) -> DriveLine:
        """An analogue Butterworth low-pass, which is 3 dB down at `cutoff` Hz.

        Its gain is

            |H(f)|^2 = 1 / (1 + (f / cutoff)^(2 order))
        """
        return cls((elements.Lowpass(cutoff, order),))

    @classmethod
    def highpass(cls, cutoff: float, order: int = 1) -> DriveLine:
        """An analogue Butterworth high-pass, such as a DC block, 3 dB down at `cutoff` Hz.

        Its gain is

            |H(f)|^2 = 1 / (1 + (cutoff / f)^(2 order))
        """
        return cls((elements.Highpass(cutoff, order),))

    @classmethod
    def reflection(cls, amplitude: float, delay: float) -> DriveLine:
        """The signal and one echo of it.

            H(f) = 1 + amplitude exp(-i 2 pi f delay)

        Args:
            amplitude: The echo's voltage over the signal's, from -1 to 1.
            delay: How much later the echo arrives, in seconds.
        """
        return cls((elements.Reflection(amplitude, delay),))

    @classmethod
    def fir(cls, taps: ArrayLike, spacing: float) -> DriveLine:
        """Weighted copies of the signal, at equally spaced delays.

            H(f) = sum_k taps[k] exp(-i 2 pi f k spacing)

        Args:
            taps: Real weights, starting with that of the undelayed copy.
            spacing: The time between two copies, in seconds.
        """
        return cls((elements.Fir(tuple(checks.vector("taps", taps)), spacing),))

    @classmethod
    def measured(cls, frequencies: ArrayLike, response: ArrayLike) -> DriveLine:
        """A line from its measured response, such as S21.

        It is interpolated by a spline, which is smoothed if the values are noisy. Outside the
        measured range its size and its delay stay as they are at the ends; a pulse whose band
        reaches there is refused. A gate warns if the sweep is too coarse or too noisy for it.

        Args:
            frequencies: At least four, ascending, in Hz.
            response: The complex ratio of voltages at each, not in decibels.
        """
        values = np.asarray(response)
        if values.dtype.kind not in "fiuc" or values.ndim != 1:
            raise TypeError(f"response must be a flat list of complex numbers, got {response!r}")
        listed = tuple(checks.vector("frequencies", frequencies))
        return cls((elements.Measured(listed, tuple(values.real), tuple(values.imag)),))

    @classmethod
    def from_touchstone(
        cls, path: str | os.PathLike[str], *, ports: tuple[int, int] | None = None
    ) -> DriveLine:
        """The line whose transmission a Touchstone file holds, as for `measured`.

        Args:
            path: A file of version 1, 2.0 or 2.1.
            ports: The input and the output, counted from 1, so (1, 3) reads S31. A two-port
                file gives S21 by default.
        """
        checks.instance("path", path, str, os.PathLike)
        try:
            return cls.measured(*read_transmission(path, ports))
        except ValueError as error:
            raise ValueError(f"cannot load a DriveLine from {path}: {error}") from None

    def __mul__(self, other: DriveLine) -> DriveLine:
        checks.instance("what a line is cascaded with", other, DriveLine)
        return DriveLine(self.elements + other.elements)

    def response(self, frequencies: ArrayLike) -> ComplexArray:
        """H(f), in the shape of `frequencies`, which are in Hz. H(-f) is the conjugate of H(f)."""
        listed = checks.reals("frequencies", frequencies)
        product = np.ones(listed.shape, dtype=complex)
        for element in self.elements:
            product = product * element.response(np.abs(listed))
        return np.where(listed < 0, product.conj(), product)[()]

    def plot(self, highest: float = 1e9, axes: Any = None) -> Figure:
        """The gain and the phase up to `highest` Hz, on new axes or on a given pair.

        The mean delay is taken out of the phase.
        """
        frequencies = np.linspace(0, checks.frequency("highest", highest), 4001)[1:]
        response = self.response(frequencies)
        phases = np.unwrap(np.angle(response))
        slope = np.polyfit(frequencies, phases, 1, w=np.abs(response))[0]
        gain_axes, phase_axes = (
            new_figure(2, sharex=True, size=(6.4, 5))[1] if axes is None else axes
        )
        gain_axes.plot(frequencies / 1e6, 20 * np.log10(np.maximum(np.abs(response), 1e-6)))
        gain_axes.set(ylabel="gain (dB)")
        phase_axes.plot(frequencies / 1e6, np.degrees(phases - slope * frequencies))
        label = f"phase (degrees),\nless {-slope / (2 * np.pi) * 1e9:.3g} ns of delay"
        phase_axes.set(xlabel="frequency (MHz)", ylabel=label)
        return gain_axes.figure

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write versioned JSON. An existing file is replaced whole or not at all."""
        documents.save(path, self.__json_encode__())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> DriveLine:
        """Read a file written by `save`."""
        return documents.load(path, "DriveLine", cls.__json_decode__)

    def __json_encode__(self) -> dict[str, Any]:
        entries = [documents.encode_kind(each, elements.KINDS) for each in self.elements]
        return {"format": FORMAT, "version": VERSION, "elements": entries}

    @classmethod
    def __json_decode__(cls, document: Any) -> DriveLine:
        documents.check_version(document, FORMAT, VERSION)
        documents.check_keys("the file", document, ["format", "version", "elements"])
        checks.instance("elements", document["elements"], list)
        entries = document["elements"]
        return cls(tuple(documents.decode_kind("an element", e, elements.KINDS) for e in entries))

    def __repr__(self) -> str:
        return f"DriveLine({' * '.join(map(repr, self.elements))})"
