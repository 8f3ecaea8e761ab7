"""Models on a fixed number of levels, on which every entry of a result can be checked."""

import qiskit_lowfreq as lf


def first_levels(qubit, levels):
    kept = slice(levels)
    return qubit.replace(energies=qubit.energies[kept], drive_matrix=qubit.drive_matrix[kept, kept])


def delft_on_8_levels():
    return first_levels(lf.presets.delft(), 8)
