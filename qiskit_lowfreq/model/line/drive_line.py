"""`DriveLine`: the response of everything between a waveform generator and the qubit.

A line is a product of the transfer functions in `elements`, and may start with an amplifier that
compresses. This module only describes it. `signal_chain` adds the DAC and removes the calibrated
gain and delay, and `solvers.line` filters the waveforms.
"""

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
VERSION = 2  # It added the amplifier. A line without one is saved as version 1.


@dataclass(frozen=True, repr=False)
class DriveLine:
    r"""An immutable drive line, given by its transfer function H(f).

    The line multiplies the signal :math:`e^{+2 \pi i f t}` by H(f). Make one with the class methods
    below, and cascade lines with ``*``. ``DriveLine()`` is a perfect wire. Wherever a line drives a
    qubit, its gain at the qubit's frequency and its overall delay are removed, since every lab
    calibrates those.

    Examples:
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
                "a DriveLine must come from amplifier, cable, lowpass, highpass, reflection, fir, "
                f"measured or from_touchstone, got {self.elements!r}"
            )
        if any(isinstance(each, elements.Compression) for each in self.elements[1:]):
            raise ValueError(
                "an amplifier must be the first element of a line, as in amplifier * cable, "
                f"got {self!r}"
            )

    @classmethod
    def amplifier(cls, compression: float, at: float) -> DriveLine:
        r"""A line that is an `Amplifier`, which compresses large signals. It must come first.

        .. math::

            y = x - c \, x^3 / x_0^2

        The input x is the drive D / 2 pi that is sent, in Hz. The output stays flat beyond the
        cubic's turning point. The gain that is calibrated out is the one for small signals.

        Args:
            compression: The share c by which the output falls short at the input `at`.
            at: The input :math:`x_0` at which `compression` holds, in Hz. It is a strength of the
                drive, not a frequency.

        Returns:
            A `DriveLine` with this amplifier as its only element.
        """
        return cls((elements.Compression(compression, at),))

    @classmethod
    def cable(cls, loss_db: float, at: float) -> DriveLine:
        r"""A line that is a cable with skin-effect loss. One neper is 8.686 dB.

        .. math::

            H(f) = \exp\left(-(1 + i) \frac{L}{8.686} \sqrt{f / f_0}\right)

        Args:
            loss_db: The loss L at the frequency `at`, in dB.
            at: The frequency :math:`f_0` at which the loss is `loss_db`, in Hz.

        Returns:
            A `DriveLine` with this cable as its only element.
        """
        return cls((elements.Cable(loss_db, at),))

    @classmethod
    def lowpass(cls, cutoff: float, order: int = 4) -> DriveLine:
        r"""A line that is an analogue Butterworth low-pass filter.

        .. math::

            |H(f)|^2 = \frac{1}{1 + (f / f_c)^{2n}}

        Args:
            cutoff: The frequency :math:`f_c` at which the gain is 3 dB down, in Hz.
            order: The number of poles n, from 1 to 16.

        Returns:
            A `DriveLine` with this filter as its only element.
        """
        return cls((elements.Lowpass(cutoff, order),))

    @classmethod
    def highpass(cls, cutoff: float, order: int = 1) -> DriveLine:
        r"""A line that is an analogue Butterworth high-pass filter, such as a DC block.

        .. math::

            |H(f)|^2 = \frac{1}{1 + (f_c / f)^{2n}}

        Args:
            cutoff: The frequency :math:`f_c` at which the gain is 3 dB down, in Hz.
            order: The number of poles n, from 1 to 16.

        Returns:
            A `DriveLine` with this filter as its only element.
        """
        return cls((elements.Highpass(cutoff, order),))

    @classmethod
    def reflection(cls, amplitude: float, delay: float) -> DriveLine:
        r"""A line that adds one delayed echo to the signal.

        .. math::

            H(f) = 1 + r e^{-2 \pi i f \tau}

        Args:
            amplitude: The ratio r of the echo's voltage to the signal's, from -1 to 1.
            delay: The time :math:`\tau` by which the echo follows the signal, in seconds.

        Returns:
            A `DriveLine` with this echo as its only element.
        """
        return cls((elements.Reflection(amplitude, delay),))

    @classmethod
    def fir(cls, taps: ArrayLike, spacing: float) -> DriveLine:
        r"""A line that is a finite impulse response (FIR) filter: a sum of delayed copies.

        .. math::

            H(f) = \sum_k a_k e^{-2 \pi i f k \tau}

        Args:
            taps: The real weights :math:`a_k`, starting with that of the undelayed copy.
            spacing: The delay :math:`\tau` between two copies, in seconds.

        Returns:
            A `DriveLine` with this filter as its only element.
        """
        return cls((elements.Fir(tuple(checks.vector("taps", taps)), spacing),))

    @classmethod
    def measured(cls, frequencies: ArrayLike, response: ArrayLike) -> DriveLine:
        """A line from its measured response, such as a network analyser's S21.

        The response is interpolated by a spline, which is smoothed if the values are noisy. Outside
        the measured range the magnitude keeps its value at the nearer end, and a pulse whose band
        reaches there is refused. Solving a gate warns if the sweep is too coarse or too noisy for
        it.

        Args:
            frequencies: At least four frequencies in Hz, ascending.
            response: The complex voltage ratio at each frequency, not in decibels.

        Returns:
            A `DriveLine` that interpolates the response.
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
            path: A Touchstone file of version 1, 2.0 or 2.1, such as an ``.s2p`` file.
            ports: The input and the output, counted from 1, so (1, 3) reads S31. A two-port
                file gives S21 by default.

        Returns:
            A `DriveLine` that interpolates the transmission between the two ports.

        Raises:
            ValueError: If the file is malformed, or does not have these ports.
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
        """The transfer function H(f), with its gain and its delay still in it.

        If the line has an amplifier, this is the response to small signals.

        Args:
            frequencies: Frequencies in Hz, of any shape. H(-f) is the conjugate of H(f).

        Returns:
            The complex voltage ratios, in the shape of `frequencies`.
        """
        listed = checks.reals("frequencies", frequencies)
        product = np.ones(listed.shape, dtype=complex)
        for element in self.elements:
            product = product * element.response(np.abs(listed))
        return np.where(listed < 0, product.conj(), product)[()]

    def plot(self, highest: float = 1e9, axes: Any = None) -> Figure:
        """Plot the gain in dB and the phase in degrees, for small signals and less the mean delay.

        Args:
            highest: The upper end of the frequency axis, in Hz.
            axes: A pair of matplotlib axes for the gain and the phase. By default they are new.

        Returns:
            The figure that holds the axes.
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
        """Write the line to a versioned JSON file. An existing file is replaced atomically."""
        documents.save(path, self.__json_encode__())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> DriveLine:
        """Read a file that `save` wrote.

        Returns:
            The saved `DriveLine`.
        """
        return documents.load(path, "DriveLine", cls.__json_decode__)

    def __json_encode__(self) -> dict[str, Any]:
        entries = [documents.encode_kind(each, elements.KINDS) for each in self.elements]
        version = 2 if any(entry["kind"] == "amplifier" for entry in entries) else 1
        return {"format": FORMAT, "version": version, "elements": entries}

    @classmethod
    def __json_decode__(cls, document: Any) -> DriveLine:
        documents.check_version(document, FORMAT, VERSION)
        documents.check_keys("the file", document, ["format", "version", "elements"])
        checks.instance("elements", document["elements"], list)
        entries = document["elements"]
        return cls(tuple(documents.decode_kind("an element", e, elements.KINDS) for e in entries))

    def __repr__(self) -> str:
        return f"DriveLine({' * '.join(map(repr, self.elements))})"
