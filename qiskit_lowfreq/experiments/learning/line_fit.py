"""What the counts have shown of the line and the qubit: a normal distribution of `Parameters`.

`inference` makes these from counts, and the calibration tunes the gates on them.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from uncertainties import UFloat, ufloat

from qiskit_lowfreq._utils import checks, documents
from qiskit_lowfreq._utils.figures import new_figure
from qiskit_lowfreq._utils.types import Array, ComplexArray
from qiskit_lowfreq.experiments.learning.line_model import SCALARS, LineModel, Parameters
from qiskit_lowfreq.experiments.learning.probes import Scan
from qiskit_lowfreq.model.line import DriveLine

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VERSION = 2
_FIRST_SCALARS = ("stark", "bias", "contrast", "decay")  # All that version 1 fitted.


@dataclass(frozen=True, eq=False, repr=False)
class LineFit:
    """A drive line that was learnt from counts, with its uncertainty.

    The qubit shows the line only where the gates have power, and only up to an overall delay.
    Elsewhere the response is a guess, as `uncertainty` tells. All values are those at the end of
    the latest scan.

    Examples:
        >>> qubit = lf.Qubit.two_level(100e6)
        >>> backend = lf.FluxoniumBackend(qubit, lf.GateSet.rwa(100e6, 20e-9))
        >>> scan = lf.experiments.LineScan([0], length=2, num_samples=40, seed=1)
        >>> data = scan.run(backend, seed_simulator=1).block_for_results()
        >>> fit = data.analysis_results("line", dataframe=True).iloc[0].value
        >>> round(float(abs(fit.response(100e6))), 2)
        1.0
        >>> bool(fit.uncertainty(100e6) < fit.uncertainty(400e6))
        True
    """

    _model: LineModel
    _mean: Array  # In the order of `Parameters.vector`.
    _root: Array  # The covariance is root root^T.
    # A later scan is fitted together with all earlier ones, since it may show that they need a
    # wider model. So a fit keeps its scans, and the priors that have not been ruled out.
    _scans: tuple[Scan, ...] = ()
    _priors: tuple[LineFit, ...] = ()
    _echoes: tuple[int, ...] = ()  # The taps around which these scans have shown late echoes.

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
        """The learnt response divided by the `gain`. It includes the converter's droop."""
        return DriveLine.fir(np.trim_zeros(self._taps, "b") / self.gain, self._model.spacing)

    @property
    def gain_drift(self) -> UFloat:
        """The relative change of the `gain` in a million shots."""
        return self._measured("gain_drift")

    def compression(self, peak: float) -> UFloat:
        """Evaluate the amplifier's compression for a signal of one size.

        Args:
            peak: The drive D / 2 pi that is sent, in Hz.

        Returns:
            The share of that signal that the amplifier loses, with its uncertainty.
        """
        peak = checks.frequency("peak", peak)
        return self._measured("compression") * (peak / self._model.frequency) ** 2

    def response(self, frequencies: ArrayLike) -> ComplexArray:
        """Evaluate the learnt line's frequency response.

        Args:
            frequencies: One frequency or an array of them, in Hz.

        Returns:
            The complex response of `line`, with the delay that makes it 1 at the qubit's
            frequency.
        """
        return self._model.waves(checks.reals("frequencies", frequencies)) @ self._taps / self.gain

    def uncertainty(self, frequencies: ArrayLike) -> Array:
        """Evaluate how well the counts fix the `response`.

        Args:
            frequencies: One frequency or an array of them, in Hz.

        Returns:
            The rms distance of the true response from the fitted one, in the complex plane.
        """
        waves = self._model.waves(checks.reals("frequencies", frequencies))
        return np.linalg.norm(waves @ self._root[:-SCALARS], axis=-1) / self.gain

    def plot(self, axes: Any = None) -> Figure:
        """Draw the line's gain and phase, each in a band of two standard deviations.

        Args:
            axes: Two Matplotlib axes to draw on; by default those of a new figure.

        Returns:
            The figure.
        """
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
    def _parameters(self) -> Parameters:
        return Parameters.from_vector(self._mean)

    @property
    def _taps(self) -> Array:
        return self._parameters.taps

    def _measured(self, name: str) -> UFloat:
        """One of the scalar `Parameters`, with its standard deviation."""
        spread = np.linalg.norm(getattr(Parameters.from_vector(self._root), name))
        return ufloat(getattr(self._parameters, name), max(spread, 1e-30))

    def _given(self, name: str, value: float, spread: float = 0.0) -> LineFit:
        """Return the fit, given that one scalar parameter is known to within `spread`.

        The parameters that are correlated with it move too. This is Potter's square-root update.
        """
        row = getattr(Parameters.from_vector(self._root), name)
        if not row.any():
            return self
        variance = row @ row + spread**2
        kalman_gain = self._root @ row / variance
        mean = self._mean + kalman_gain * (value - getattr(self._parameters, name))
        root = self._root - np.outer(kalman_gain, row) / (1 + spread / math.sqrt(variance))
        return LineFit(self._model, mean, root)

    def _without_scans(self) -> LineFit:
        """Return the same distribution without its counts, as a prior for later scans."""
        return LineFit(self._model, self._mean, self._root)

    def _reaching(self, latest_echo: float) -> LineFit:
        """Return the fit with further taps of zero, for echoes up to this many seconds late."""
        model = replace(self._model, latest_echo=max(latest_echo, self._model.latest_echo))
        added = [-SCALARS] * (len(model.delays) - len(self._taps))
        return replace(
            self,
            _model=model,
            _mean=np.insert(self._mean, added, 0.0),
            _root=np.insert(self._root, added, 0.0, axis=0),
            _priors=tuple(prior._reaching(latest_echo) for prior in self._priors),
        )

    def __json_encode__(self) -> dict[str, Any]:
        return {
            "version": _VERSION,
            "model": dataclasses.asdict(self._model),
            "mean": self._mean.tolist(),
            # Most late taps are exactly zero, and their rows are left empty.
            "root": [row.tolist() if row.any() else [] for row in self._root],
            "scans": [scan.encode() for scan in self._scans],
            "priors": [prior.__json_encode__() for prior in self._priors],
            "echoes": list(self._echoes),
        }

    @classmethod
    def __json_decode__(cls, document: Any) -> LineFit:
        added_keys = ["version", "scans", "priors", "echoes"]
        documents.check_keys("the line", document, ["model", "mean", "root"], optional=added_keys)
        version = checks.integer("the line's version", document.get("version", 1), 1, _VERSION)
        model = LineModel(**document["model"])
        mean = checks.vector("the line's mean", document["mean"])
        zeros = [0.0] * max(map(len, document["root"]), default=0)
        root = checks.reals("the line's root", [row or zeros for row in document["root"]])
        size = len(model.delays) + (len(_FIRST_SCALARS) if version == 1 else SCALARS)
        if mean.shape != (size,) or root.ndim != 2 or len(root) != size:
            raise ValueError(f"the line must have {size} parameters, got {len(mean)}")
        if version == 1:
            return cls(model, *_from_first_version(model, mean, root))
        documents.check_keys("the line", document, ["model", "mean", "root", *added_keys])
        scans = tuple(map(Scan.decode, document["scans"]))
        priors = tuple(map(cls.__json_decode__, document["priors"]))
        echoes = tuple(checks.integer("an echo", tap, 0, size) for tap in document["echoes"])
        return cls(model, mean, root, scans, priors, echoes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LineFit) and self.__json_encode__() == other.__json_encode__()

    def __hash__(self) -> int:
        return hash((self._model, self._mean.tobytes()))

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_scans" not in state:
            mean, root = _from_first_version(state["_model"], state["_mean"], state["_root"])
            state = vars(LineFit(state["_model"], mean, root))
        vars(self).update(state)

    def __repr__(self) -> str:
        taps = np.count_nonzero(self._taps)
        return f"LineFit({taps} taps, {self.drive} drive, gain {self.gain:.5g})"


def _from_first_version(model: LineModel, mean: Array, root: Array) -> tuple[Array, Array]:
    """The mean and the root with the parameters added that version 1 held fixed."""
    taps = len(model.delays)
    scalar_rows = [taps + Parameters._fields[1:].index(name) for name in _FIRST_SCALARS]
    rows = [*range(taps), *scalar_rows]
    full_mean = Parameters(np.zeros(taps), longitudinal=model.longitudinal).vector()
    full_root = np.zeros((taps + SCALARS, root.shape[1]))
    full_mean[rows] = mean
    full_root[rows] = root
    return full_mean, full_root
