"""What the uncertainty of a spectrum's fit means for gates that were designed on the fitted qubit.

Devices are drawn from the fit's covariance, and the same gates are solved on each of them. The
error is not linearised, since near a good gate it grows with the square of each parameter's miss.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from qiskit_lowfreq._utils import checks
from qiskit_lowfreq._utils.display import html_table
from qiskit_lowfreq._utils.types import Array
from qiskit_lowfreq.metrics.gate_set_error import gate_set_error
from qiskit_lowfreq.model.line import DriveLine
from qiskit_lowfreq.model.line.signal_chain import Converter, SignalChain
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.model.spectrum.result import SpectrumFit
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet, check_lone_gates

_CAPTION = "coherent error"
_ASSUMPTION = "The Rabi rate is taken as calibrated."


@dataclass(frozen=True, repr=False, eq=False)
class GateErrorSpread:
    """The result of `gate_error_spread`. It prints as a table.

    Each attribute is a dictionary with the keys "x" and "sx". Its values are coherent errors, as
    `gate_error` defines them.

    Attributes:
        fitted: The error on the fitted qubit itself.
        as_loaded: The error on each drawn device, of shape (draws,), with the gates unchanged.
        frequency_calibrated: The error on each drawn device, with the gates' `frame_frequency` set
            to that device's own frequency, as a Ramsey experiment would set it.

    Examples:
        >>> known = {(0, 1): 99.0e6, (1, 2): 4.290e9, (0, 3): 5.559e9}
        >>> fit = lf.fit_spectrum(known, uncertainty=0.5e6)
        >>> gates = lf.GateSet.rwa(fit.qubit.frequency, 20e-9)
        >>> spread = lf.gate_error_spread(fit, gates, draws=16)
        >>> sorted(spread.fitted), spread.frequency_calibrated["sx"].shape
        (['sx', 'x'], (16,))
    """

    fitted: dict[str, float]
    as_loaded: dict[str, Array]
    frequency_calibrated: dict[str, Array]

    def _rows(self) -> list[list[str]]:
        rows = {"on the fitted qubit": [self.fitted[name] for name in GATE_ANGLES]}
        cases = {"as loaded": self.as_loaded, "frequency calibrated": self.frequency_calibrated}
        for case, errors in cases.items():
            rows[f"{case}: mean"] = [errors[name].mean() for name in GATE_ANGLES]
            rows[f"{case}: 95% below"] = [
                np.quantile(errors[name], 0.95, method="higher") for name in GATE_ANGLES
            ]
        return [[title, f"{x:.1e}", f"{sx:.1e}"] for title, (x, sx) in rows.items()]

    def __repr__(self) -> str:
        rows = [[_CAPTION, "X", "SX"], *self._rows()]
        return "\n".join([*(f"{title:<32}{x:>9}{sx:>9}" for title, x, sx in rows), _ASSUMPTION])

    def _repr_html_(self) -> str:
        return html_table(_ASSUMPTION, [_CAPTION, "X", "SX"], self._rows())


def gate_error_spread(
    fit: SpectrumFit,
    gates: GateSet,
    *,
    draws: int = 64,
    seed: int = 0,
    line: DriveLine | None = None,
    converter: Converter | None = None,
) -> GateErrorSpread:
    """The errors that gates may have on the real device, given the uncertainty of its spectrum.

    EJ, EC, EL and the bias of half flux are drawn with a scrambled Sobol sequence. Their spread is
    the fit's uncertainty of the device at half flux, which includes a second harmonic, a nonlinear
    flux and smooth shifts of the levels as far as the spectrum shows them or leaves them open.

    Each device is biased at ``fit.half_flux``, and so lies slightly off its own half
    flux. A fit of transitions at half flux alone takes that bias as exact.

    The qubit's frequency is not taken as calibrated, except in `frequency_calibrated`. The Rabi
    rate always is: amplitudes are in Hz, and only a Rabi experiment can relate them to an
    instrument's output. T1 and T2 are left out, and so is an unknown drive line.

    Args:
        fit: The result of `fit_spectrum`.
        gates: The gates, usually from ``design_gates(fit.qubit, ...)``.
        draws: The number of devices, which is a power of two from 16 to 4096.
        seed: The seed of the draws.
        line: The drive line, which is taken as known.
        converter: The DAC before the line.

    Returns:
        The errors of X and SX on the fitted qubit and on each drawn device.

    Raises:
        ValueError: If the data leave a parameter unfixed, so that the covariance is unreliable.

    Warns:
        AccuracyWarning: If the fit has any other of its `warnings`.

    Examples:
        >>> known = {(0, 1): 99.0e6, (1, 2): 4.290e9, (0, 3): 5.559e9}
        >>> fit = lf.fit_spectrum(known, uncertainty=0.5e6)
        >>> gates = lf.GateSet.rwa(fit.qubit.frequency, 20e-9)
        >>> spread = lf.gate_error_spread(fit, gates, draws=16)
        >>> spread.as_loaded["x"].shape
        (16,)
    """
    checks.instance("fit", fit, SpectrumFit)
    check_lone_gates(gates)
    draws = checks.choice("draws", draws, [2**power for power in range(4, 13)])
    seed = checks.integer("seed", seed)
    advice = " ".join(fit.warnings)
    if fit.unfixed:
        raise ValueError(f"fit must fix every parameter, got fit.unfixed = {fit.unfixed}. {advice}")
    if advice:
        checks.warn(f"The errors may be larger than shown, since the fit is in doubt. {advice}")

    def errors(qubit: Qubit, played: GateSet) -> dict[str, float]:
        chain = SignalChain.of(qubit.frequency, line, converter)
        return {name: gate_set_error(qubit, played, name, chain) for name in GATE_ANGLES}

    fitted = errors(fit.qubit, gates)
    as_loaded = []
    calibrated = []
    for EJ, EC, EL, flux in _drawn_circuits(fit, draws, seed):
        device = fit.qubit.without_noise().replace(EJ=EJ, EC=EC, EL=EL, flux=flux)
        as_loaded.append(errors(device, gates))
        calibrated.append(errors(device, gates.replace(frame_frequency=device.frequency)))
    return GateErrorSpread(fitted, _by_gate(as_loaded), _by_gate(calibrated))


def _drawn_circuits(fit: SpectrumFit, draws: int, seed: int) -> Array:
    """EJ, EC and EL in GHz and the flux in flux quanta, with shape (draws, 4).

    The energies are normal in their logarithms, which are what the fit varies.
    """
    energies = np.array([fit.EJ.n, fit.EC.n, fit.EL.n])
    # The period's own uncertainty changes the miss of half flux only in second order.
    scales = energies if fit.period is None else np.append(energies, fit.period.n)
    count = len(scales)
    covariance = fit.qubit_covariance()[:count, :count] / np.outer(scales, scales)
    misses = qmc.MultivariateNormalQMC(np.zeros(count), covariance, seed=seed).random(draws)
    flux = np.full(draws, 0.5) if fit.period is None else 0.5 - misses[:, 3]
    return np.column_stack([energies * np.exp(misses[:, :3]), flux])


def _by_gate(errors: list[dict[str, float]]) -> dict[str, Array]:
    return {name: np.array([each[name] for each in errors]) for name in GATE_ANGLES}
