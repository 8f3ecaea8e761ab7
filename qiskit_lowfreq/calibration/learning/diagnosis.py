"""Finds the likeliest cause of a poor result, and says what to try.

The cost of a cause is the error that the learnt model loses when that cause is taken out of it.
"""

from __future__ import annotations

import math

import numpy as np
from uncertainties import UFloat

from qiskit_lowfreq.calibration.learning.gate_maker import SATURATING, GateMaker, is_significant
from qiskit_lowfreq.calibration.learning.polishing import model_errors
from qiskit_lowfreq.experiments.learning.line_fit import LineFit
from qiskit_lowfreq.experiments.learning.line_model import Parameters
from qiskit_lowfreq.experiments.parameters import sent_peak
from qiskit_lowfreq.pulses.gate_set import GATE_ANGLES, GateSet
from qiskit_lowfreq.scheduling.sample_grid import SampleGrid

# A drift is a problem if it adds this error per pulse in a million shots, about one calibration.
_HARMFUL_DRIFT = 2e-5


def drifted(parameters: Parameters, shots: float) -> Parameters:
    """The parameters so many shots later, if the gain and the frequency keep drifting."""
    millions = shots / 1e6
    return parameters._replace(
        taps=parameters.taps * (1 + parameters.gain_drift * millions),
        detuning=parameters.detuning + parameters.frequency_drift * millions,
    )


def drift_problems(gates: GateSet, gain_drift: UFloat, frequency_drift: UFloat) -> list[str]:
    """A sentence for each drift, given for a million shots, that would soon spoil the gates."""
    mean_square_angle = np.mean([GATE_ANGLES[name] ** 2 for name in gates.pulses])
    gain_error = mean_square_angle * gain_drift.nominal_value**2 / 6
    frequency_error = (2 * math.pi * frequency_drift.nominal_value * gates.sx.duration) ** 2 / 6
    problems = []
    if is_significant(gain_drift) and gain_error > _HARMFUL_DRIFT:
        problems.append(
            f"the gain drifted by {100 * gain_drift:.1uS}% in a million shots, which costs "
            f"{gain_error:.0e} per pulse; let the electronics settle, or recalibrate often"
        )
    if is_significant(frequency_drift) and frequency_error > _HARMFUL_DRIFT:
        problems.append(
            f"the qubit drifted by {frequency_drift / 1e3:.1uS} kHz in a million shots, which "
            f"costs {frequency_error:.0e} per pulse; steady the flux bias, or recalibrate often"
        )
    return problems


def likeliest_cause(
    fit: LineFit,
    maker: GateMaker,
    gates: GateSet,
    grid: SampleGrid,
    error: float,
    unexplained: float,
) -> str:
    """The largest share of an error per pulse, as a sentence with its remedy.

    Args:
        fit: The learnt line.
        maker: The `GateMaker` that made the gates.
        gates: The final gates.
        grid: The instrument's sample grid.
        error: The measured coherent error per pulse.
        unexplained: The error per pulse that the model could not find in the counts.
    """
    design = maker.design
    assert design is not None
    model = fit._model
    parameters = fit._parameters
    is_early = model.delays < model.reach + model.spacing
    cases = [
        parameters,
        parameters._replace(longitudinal=0.0),
        fit._given("compression", 0.0)._parameters,
        parameters._replace(taps=parameters.taps * is_early),
    ]
    modelled, at_half_flux, if_linear, without_echoes = model_errors(model, cases, gates, grid)
    compression = fit.compression(sent_peak(gates))
    has_filter = gates.predistortion is not None
    or_auto = "" if design.method == "phase_resolved" else ', or use method="auto"'
    own = min(modelled, at_half_flux, if_linear, math.inf if has_filter else without_echoes)
    flux_cost = modelled - at_half_flux
    # Pulses that were designed for the offset get worse without it, so the designs tell its cost.
    if design.method != "phase_resolved" and design.error > 3 * maker.error_at_half_flux:
        flux_cost = max(flux_cost, min(design.error, modelled))
        own = min(own, modelled - flux_cost)
    is_design_limited = max(design.error, maker.family_error) > own / 3 or not has_filter

    off_half_flux = (
        f"the qubit is off half flux, which {design.method!r} pulses cannot cancel; move the bias "
        f"by the offset that the result gives{or_auto}"
    )
    compressed = (
        f"the amplifier compresses the pulses' peak by {100 * compression:.1uS}%; lengthen the "
        f"gates or take out attenuation after it{'' if has_filter else or_auto}"
    )
    if compression.nominal_value > SATURATING:  # The gates would be no better without it.
        return compressed
    late_echo = (
        f"the line has a late echo, which needs a predistortion; match the cable's ends{or_auto}"
    )
    too_short = f"{design.method!r} pulses of this length can do no better; lengthen them{or_auto}"
    uneven = "the line is too uneven to undo; lengthen the gates, or mend its echoes"
    unknown = (
        f"the model cannot explain the counts, not even with echoes up to "
        f"{model.latest_echo * 1e9:.0f} ns late; suspect a gain or a frequency that jumps, or "
        "leakage, and repeat the run or lengthen the gates"
    )
    noisy = "the counts are too noisy; raise shots or longest_sequence"
    costs = {
        off_half_flux: flux_cost,
        compressed: modelled - if_linear,
        late_echo: 0.0 if has_filter else modelled - without_echoes,
        too_short if is_design_limited else uneven: own,
        # A wrong model misleads the fit, so it costs more than the part that it cannot explain.
        unknown if unexplained else noisy: max(error - modelled, unexplained),
    }
    return max(costs, key=costs.__getitem__)
