"""Models and envelopes that several test modules share."""

import numpy as np

import qiskit_lowfreq as lf

_X = np.linspace(0, np.pi, 21)
ENVELOPES = {
    "gaussian": lf.Envelope.gaussian(0.2),
    "flat_top": lf.Envelope.flat_top(0.3),
    "real samples": lf.Envelope.from_samples(np.sin(_X) ** 3),
    "complex samples": lf.Envelope.from_samples(np.sin(_X) ** 2 * (1 + 0.05j * np.cos(_X))),
}


def first_levels(qubit, levels):
    """A model on which every entry of a result can be checked."""
    kept = slice(levels)
    return qubit.replace(energies=qubit.energies[kept], drive_matrix=qubit.drive_matrix[kept, kept])


def delft_on_8_levels():
    return first_levels(lf.presets.delft(), 8)
