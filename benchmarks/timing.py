"""Timing, by default with nothing cached but machine code."""

import time

from qiskit_lowfreq._utils.cache import BoundedCache
from qiskit_lowfreq.design.chip import pair_gates
from qiskit_lowfreq.design.fits import methods
from qiskit_lowfreq.solvers import convergence, dynamics, tables
from qiskit_lowfreq.solvers.dyson import step_polynomial
from qiskit_lowfreq.solvers.gradients import dyson
from qiskit_lowfreq.solvers.line import elimination


def forget():
    step_polynomial.step_polynomial.cache_clear()
    dyson._with_derivatives.cache_clear()
    dynamics._dyson_solver.cache_clear()
    elimination._probe.cache_clear()
    methods._fitted.cache_clear()
    pair_gates._fitted.cache_clear()
    convergence.truncate_for_gate.cache_clear()
    convergence._solved.cache_clear()
    for cached in vars(tables).values():
        if isinstance(cached, BoundedCache):
            cached.clear()


def timed(function, repeats=1, cached=False):
    """The shortest of a few calls, in seconds, and the last one's result."""
    shortest = float("inf")
    for _ in range(repeats):
        if not cached:
            forget()
        start = time.perf_counter()
        result = function()
        shortest = min(shortest, time.perf_counter() - start)
    return shortest, result
