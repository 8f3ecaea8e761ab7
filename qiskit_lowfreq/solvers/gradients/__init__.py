"""Exact derivatives of a propagator by its drive, for the fits of pulses and of drive lines.

A propagator is a product of time steps, U = S_N ... S_1. Let U_n = S_n ... S_1, and let c be any
number that step n depends on, such as a coefficient of the drive. The product rule then gives

    dU/dc = -i U G,        G = i U_n^+ (dS_n/dc) U_(n-1).

This is the discrete form of dU = -i U integral U(t)^+ C U(t) ds(t) dt. The Hermitian *generator* G
needs only the evolution up to its own step, so one sweep through the steps gives the generators of
all of them. The derivative by a parameter of a pulse or of a line is their weighted sum, by the
chain rule.

`dyson` evaluates the generators for the native solver's steps, on any levels and ports, and
`split_operator` does so in closed form for the two-level models of the line fit and of the
crosstalk scan.
"""
