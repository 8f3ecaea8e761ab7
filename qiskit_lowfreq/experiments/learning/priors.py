"""What is assumed before any counts: on the first day, on a later one, and of a late echo.

Each prior only has to keep tame what the counts cannot see, so the spreads are generous.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from qiskit_lowfreq._utils.types import Array, IndexArray
from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.experiments.learning.line_model import SCALARS, LineModel, Parameters

# Standard deviations, in the units of `Parameters`.
_GAIN_SPREAD = 0.25
_NEAR_TAP_SPREAD = 0.15  # Cables and filters act within a third of a period.
_FAR_TAP_SPREAD = 0.02  # Echoes come later.
_STARK_SPREAD = 3e-3
_LONGITUDINAL_SPREAD = 0.15
_COMPRESSION_SPREAD = 0.05  # At the peak of the pulses.
_DETUNING_SPREAD = 50e3
_FREQUENCY_DRIFT_SPREAD = 100e3
_GAIN_DRIFT_SPREAD = 5e-3
_DECAY_SPREAD = 2e-3
# What a night may change in a line that is still the same.
_NIGHTLY_GAIN_SPREAD = 0.03
_NIGHTLY_LONGITUDINAL_SPREAD = 0.05
_NIGHTLY_COMPRESSION_SPREAD = 3e-3
# A late echo has passed the filters, so it spreads over a few taps. These are in Larmor periods.
_ECHO_WIDTH = 0.25
_ECHO_END = 0.62
_ECHO_SPREAD = 0.02


def first_prior(model: LineModel, gain: float, peak: float) -> LineFit:
    """Return the prior for an unknown line of about this gain, and a sent peak of `peak` Hz."""
    periods = model.delays * model.frequency
    near = model.delays < model.reach + model.spacing * (1 - 1e-9)
    undelayed = (periods == 0).astype(float)
    spreads = _FAR_TAP_SPREAD + _NEAR_TAP_SPREAD * np.exp(-3 * np.abs(periods[near]))
    # The taps' ripple leaves the response at the qubit alone: its size there is the gain, and
    # its phase is the delay that cannot be seen.
    at_qubit = model.waves(np.array(model.frequency))[near] * spreads
    free = np.linalg.svd(np.array([at_qubit.real, at_qubit.imag]))[2][2:]
    ripple = np.zeros((len(periods), len(free)))
    ripple[near] = spreads[:, None] * free.T
    tap_root = gain * np.column_stack([_GAIN_SPREAD * undelayed, ripple])

    mean = Parameters(gain * undelayed, model.stark, model.longitudinal, contrast=0.7)
    scalar_spreads = _unrelated_to_the_line()._replace(
        stark=_STARK_SPREAD,
        longitudinal=_LONGITUDINAL_SPREAD,
        compression=_COMPRESSION_SPREAD * (model.frequency / peak) ** 2,
    )
    return LineFit(model, mean.vector(), block_diag(tap_root, np.diag(scalar_spreads.vector())))


def next_day_prior(fit: LineFit, frequency: float, peak: float) -> LineFit:
    """Return the prior for the same line, after the gain, the flux and the frequency drifted.

    Args:
        fit: The earlier result.
        frequency: The qubit's now, in Hz.
        peak: That of the sent pulses, in Hz.
    """
    scalar_spreads = _unrelated_to_the_line()._replace(
        longitudinal=_NIGHTLY_LONGITUDINAL_SPREAD,
        compression=_NIGHTLY_COMPRESSION_SPREAD * (fit._model.frequency / peak) ** 2,
    )
    gain_direction = Parameters(_NIGHTLY_GAIN_SPREAD * fit._taps).vector()
    scalar_root = np.vstack([np.zeros((len(fit._taps), SCALARS)), np.diag(scalar_spreads.vector())])
    root = np.column_stack([fit._root, gain_direction, scalar_root])
    return LineFit(fit._model, _today(fit, frequency).vector(), _fewest_columns(root))


def changed_line_prior(
    fit: LineFit, frequency: float, peak: float, gain: float, latest_echo: float
) -> LineFit:
    """Return the prior for a changed line: as wide as the first, but around the earlier fit.

    Late echoes are searched for anew, up to `latest_echo` seconds, since a new cable moves them.
    `gain` is the rough one of today, and the other arguments are those of `next_day_prior`.
    """
    model = replace(fit._model, latest_echo=latest_echo)
    first = first_prior(model, gain, peak)
    near = np.flatnonzero(Parameters.from_vector(first._root).taps.any(axis=1))
    taps = np.zeros(len(model.delays))
    taps[near] = fit._taps[near] * gain / fit.gain
    return LineFit(model, _today(fit, frequency)._replace(taps=taps).vector(), first._root)


def echo_taps(prior: LineFit, centre: int) -> tuple[IndexArray, Array]:
    """Return the indices of the taps that are fitted around a late echo, and each one's spread."""
    model = prior._model
    periods = (model.delays - model.delays[centre]) * model.frequency
    taps = np.flatnonzero(np.abs(periods) < _ECHO_END)
    return taps, _ECHO_SPREAD * prior.gain * np.exp(-0.5 * (periods[taps] / _ECHO_WIDTH) ** 2)


def root_with_echoes(prior: LineFit, centres: tuple[int, ...]) -> Array:
    """The root of a prior's covariance, with a further column for each tap of these echoes."""
    identity = np.eye(len(prior._mean))
    echoes = [echo_taps(prior, centre) for centre in centres]
    return np.hstack([prior._root, *(identity[:, taps] * spreads for taps, spreads in echoes)])


def _unrelated_to_the_line() -> Parameters:
    """The spreads of what every calibration finds anew."""
    return Parameters(
        np.empty(0),
        detuning=_DETUNING_SPREAD,
        frequency_drift=_FREQUENCY_DRIFT_SPREAD,
        gain_drift=_GAIN_DRIFT_SPREAD,
        bias=0.3,
        contrast=0.5,
        decay=_DECAY_SPREAD,
    )


def _today(fit: LineFit, frequency: float) -> Parameters:
    detuning = frequency - fit._model.frequency
    return fit._parameters._replace(detuning=detuning, frequency_drift=0.0, gain_drift=0.0)


def _fewest_columns(root: Array) -> Array:
    """Another root of the same covariance, so that it does not grow from day to day."""
    free = root.any(axis=1)
    triangle = np.linalg.qr(root[free].T).R.T
    compact = np.zeros((len(root), triangle.shape[1]))
    compact[free] = triangle
    return compact
