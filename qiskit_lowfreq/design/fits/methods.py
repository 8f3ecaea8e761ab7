"""Runs the fit of a request's method on enough levels, and caches the result."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from qiskit_lowfreq._utils.blas import one_blas_thread
from qiskit_lowfreq.design.fits.family import fit_family
from qiskit_lowfreq.design.fits.loop import Candidate
from qiskit_lowfreq.design.fits.paper_protocols import fit_protocol
from qiskit_lowfreq.design.fits.phase_resolved import fit_phase_resolved
from qiskit_lowfreq.design.fits.shaped import fit_shaped
from qiskit_lowfreq.design.request import Request
from qiskit_lowfreq.model.qubit import Qubit
from qiskit_lowfreq.pulses.phase_resolved import AnyPulse
from qiskit_lowfreq.pulses.pulse import Pulse
from qiskit_lowfreq.pulses.pulse_family import PulseFamily
from qiskit_lowfreq.solvers.propagator import Propagator

_FITS = {"phase_resolved": fit_phase_resolved, "shaped": fit_shaped}


def fitted(qubit: Qubit, request: Request) -> tuple[AnyPulse, float]:
    """The best pulse for a checked request and its coherent error, with no warning if it is poor.

    The error is the mean over the carrier phase for the paper's methods, and otherwise the worst.
    """
    return _fitted(qubit.without_noise(), request, _FITS.get(request.method, fit_protocol))


def fitted_family(qubit: Qubit, request: Request) -> tuple[PulseFamily, float]:
    """As `fitted`, from the request for an X: the family, and its error at its worst angle."""
    return _fitted(qubit.without_noise(), request, fit_family)


@lru_cache(maxsize=320)
@one_blas_thread()
def _fitted(
    qubit: Qubit, request: Request, fit: Callable[[Propagator, Request], Candidate]
) -> tuple[Any, float]:
    """The gate that `fit` finds and its error. The fit is repeated while that needs more levels."""
    # A corrected pulse drives harder than a plain one, and this guess spares most second fits.
    strong = Pulse(request.duration, 1.5 * request.rwa_amplitude, envelope=request.envelope)
    propagator = Propagator.for_pulses(qubit, [strong], request.chain)
    while True:
        best = fit(propagator, request)
        gate = best.gate
        # A pulse that needs more levels than it was fitted on may have fitted their absence.
        pulses = gate._members() if isinstance(gate, PulseFamily) else [gate]
        needed = Propagator.for_pulses(qubit, pulses, request.chain)
        if needed.hamiltonian.levels <= propagator.hamiltonian.levels:
            return gate, best.error
        propagator = needed
