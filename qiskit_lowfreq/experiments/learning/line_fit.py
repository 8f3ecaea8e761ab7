"""What is known of the line, and how counts add to that."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from qiskit_lowfreq._utils import checks, documents
from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq._utils.compiled import thread_map
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.experiments.learning.line_model import LineModel, Signal
from qiskit_lowfreq.model.line import DriveLine

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# The parameters are the taps, and then these four.
STARK, BIAS, CONTRAST, DECAY = range(-4, 0)

# Standard deviations of the prior. It only has to keep what the counts cannot see tame.
_GAIN_SPREAD = 0.25
_NEAR_TAP_SPREAD = 0.15  # Cables and filters act within a third of a period.
_FAR_TAP_SPREAD = 0.02  # Echoes come later.
_STARK_SPREAD = 3e-3
_DECAY_SPREAD = 2e-3  # Of the contrast in one Larmor period.


class Counts(NamedTuple):
    """What the probes measured.

    Attributes:
        signals: Their signals.
        periods: Their lengths in Larmor periods.
        values: P(0) - P(1).
        shots: Of each.
    """

    signals: list[Signal]
    periods: Array
    values: Array
    shots: Array

    @property
    def noise(self) -> Array:
        """The standard deviation of each value. The floor keeps a perfect score from ruling."""
        return np.sqrt((1.02 - self.values**2) / self.shots)


@dataclass(frozen=True, eq=False, repr=False)
class LineFit:
    """A drive line that was learnt from counts, with its uncertainty.

    The qubit shows the line only where the gates have power, and only up to an overall delay.
    Elsewhere the response is a guess, as `uncertainty` tells.
    """

    _model: LineModel
    _mean: Array
    _root: Array  # The covariance is root root^T.

    @classmethod
    def _prior(cls, model: LineModel, gain: float) -> LineFit:
        periods = model.delays * model.frequency
        undelayed = (periods == 0).astype(float)
        spreads = _FAR_TAP_SPREAD + _NEAR_TAP_SPREAD * np.exp(-3 * np.abs(periods))
        # The taps' ripple leaves the response at the qubit alone: its size there is the gain, and
        # its phase is the delay that cannot be seen.
        at_qubit = model.waves(np.array(model.frequency)) * spreads
        free = np.linalg.svd(np.array([at_qubit.real, at_qubit.imag]))[2][2:]
        ripple = spreads[:, None] * free.T
        taps = gain * np.column_stack([_GAIN_SPREAD * undelayed, ripple])
        root = np.zeros((len(periods) + 4, taps.shape[1] + 4))
        root[:STARK, :STARK] = taps
        root[STARK:, STARK:] = np.diag([_STARK_SPREAD, 0.3, 0.5, _DECAY_SPREAD])
        return cls(model, np.append(gain * undelayed, [model.stark, 0.0, 0.7, 0.0]), root)

    @property
    def drive(self) -> str:
        """Whether the qubit was taken to be driven by "charge" or by "flux"."""
        return self._model.drive

    @property
    def gain(self) -> float:
        """The drive that reaches the qubit at its frequency, over the drive that is asked for."""
        return float((self._model.waves(np.array(self._model.frequency)) @ self._taps).real)

    @property
    def line(self) -> DriveLine:
        """The response over the `gain`. It holds the converter's droop too."""
        return DriveLine.fir(self._taps / self.gain, self._model.spacing)

    def response(self, frequencies: ArrayLike) -> ComplexArray:
        """That of `line` at frequencies in Hz, with the delay that makes it 1 at the qubit's."""
        return self._model.waves(checks.reals("frequencies", frequencies)) @ self._taps / self.gain

    def uncertainty(self, frequencies: ArrayLike) -> Array:
        """The rms distance of the true `response` from the fitted one, in the complex plane."""
        waves = self._model.waves(checks.reals("frequencies", frequencies))
        return np.linalg.norm(waves @ self._root[:STARK], axis=-1) / self.gain

    def plot(self, axes: Any = None) -> Figure:
        """The gain and the phase, in a band of two standard deviations, on new or given axes."""
        frequencies = np.linspace(0.2, 4, 300) * self._model.frequency
        response = self.response(frequencies)
        # Of one component, as a share of the response.
        spread = 2 * self.uncertainty(frequencies) / np.abs(response) / math.sqrt(2)
        if axes is None:
            axes = new_figure(2, sharex=True, size=(6.4, 5))[1]
        curves = [
            ("gain (dB)", 20 * np.log10(np.abs(response)), 20 / math.log(10)),
            ("phase (degrees)", np.degrees(np.unwrap(np.angle(response))), np.degrees(1)),
        ]
        for each, (label, values, unit) in zip(axes, curves, strict=True):
            each.plot(frequencies / 1e6, values)
            band = values - unit * spread, values + unit * spread
            each.fill_between(frequencies / 1e6, *band, alpha=0.25, linewidth=0)
            each.axvline(self._model.frequency / 1e6, color="0.6", linestyle=":")
            each.set(ylabel=label)
        axes[0].set(title="learnt line, $\\pm 2 \\sigma$; dotted: the qubit")
        axes[1].set(xlabel="frequency (MHz)")
        return axes[0].figure

    @property
    def _taps(self) -> Array:
        return self._mean[:STARK]

    def _readings(self, heights: Array, periods: Array) -> Array:
        """P(0) - P(1) for states whose Bloch vector has these z, but for T1 and T2."""
        return self._mean[BIAS] + self._contrasts(periods) * heights

    def _contrasts(self, periods: Array) -> Array:
        # In a random sequence T1 and T2 only shrink the Bloch vector.
        return self._mean[CONTRAST] * np.exp(-self._mean[DECAY] * periods)

    def _predicted(self, counts: Counts) -> tuple[Array, Array]:
        """The values that the counts should have, and their Jacobian in the parameters."""

        def height(signal: Signal) -> tuple[float, Array]:
            stark = self._mean[STARK]
            unitary, slopes = self._model.evolve(signal, self._taps, self._model.delays, stark)
            # The measured axis, seen from the start. A turn r moves its z by r . (z cross axis).
            across = 2 * unitary[0, 0] * unitary[0, 1].conjugate()
            return 2 * abs(unitary[0, 0]) ** 2 - 1, slopes[:, :2] @ [-across.imag, across.real]

        heights, slopes = map(np.array, zip(*thread_map(height, counts.signals), strict=True))
        contrasts = self._contrasts(counts.periods)
        by_readout = [
            np.ones(len(heights)),
            contrasts * heights / self._mean[CONTRAST],
            -contrasts * heights * counts.periods,
        ]
        jacobian = np.column_stack([contrasts[:, None] * slopes, *by_readout])
        return self._readings(heights, counts.periods), jacobian

    @one_blas_thread()
    def _updated(self, counts: Counts) -> tuple[LineFit, float]:
        """With these counts added by Bayes' rule, and the chi-squared that they cost.

        If the model holds, that is at most about the number of circuits.
        """
        root = self._root
        identity = np.eye(root.shape[1])
        latest: dict[bytes, tuple[Array, Array]] = {}

        def evaluate(move: Array) -> tuple[Array, Array]:
            if move.tobytes() not in latest:
                moved = LineFit(self._model, self._mean + root @ move, root)
                values, jacobian = moved._predicted(counts)
                latest[move.tobytes()] = (
                    np.append((values - counts.values) / counts.noise, move),
                    np.vstack([jacobian @ root / counts.noise[:, None], identity]),
                )
            return latest[move.tobytes()]

        best = least_squares(
            lambda move: evaluate(move)[0],
            np.zeros(len(identity)),
            lambda move: evaluate(move)[1],
            ftol=1e-4,
            max_nfev=30,
        )
        triangle = np.linalg.qr(best.jac).R
        narrowed = np.linalg.solve(triangle.T, root.T).T
        return LineFit(self._model, self._mean + root @ best.x, narrowed), 2 * best.cost

    def __json_encode__(self) -> dict[str, Any]:
        model = dataclasses.asdict(self._model)
        return {"model": model, "mean": self._mean.tolist(), "root": self._root.tolist()}

    @classmethod
    def __json_decode__(cls, document: Any) -> LineFit:
        documents.check_keys("the line", document, ["model", "mean", "root"])
        model = LineModel(**document["model"])
        mean = checks.vector("the line's mean", document["mean"])
        root = checks.reals("the line's root", document["root"])
        size = len(model.delays) + 4
        if mean.shape != (size,) or root.shape != (size, size - 1):
            raise ValueError(f"the line must have {size} parameters, got {len(mean)}")
        return cls(model, mean, root)

    def __repr__(self) -> str:
        return f"LineFit({len(self._taps)} taps, {self.drive} drive, gain {self.gain:.5g})"
