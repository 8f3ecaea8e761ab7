"""Gate errors through a 16-bit DAC and a drive line, before and after allowing for them."""

import numpy as np

import qiskit_lowfreq as lf

RATE = 2.4e9
qubit = lf.presets.delft()
signal_chain = {
    "converter": lf.Converter(RATE, bits=16, full_scale=150e6),
    "line": lf.DriveLine.cable(loss_db=3, at=100e6)
    * lf.DriveLine.lowpass(750e6, order=4)
    * lf.DriveLine.reflection(0.03, delay=7e-9),
}


def errors(gates):
    x = lf.gate_error(qubit, gates.x, np.pi, predistortion=gates.predistortion, **signal_chain)
    sx = lf.gate_error(
        qubit, gates.sx, np.pi / 2, predistortion=gates.predistortion, **signal_chain
    )
    return f"{x:.1e} / {sx:.1e}"


print("| X / SX | designed for a perfect wire | designed with line= |")
for method, samples in [("chirp", 64), ("shaped", 32), ("phase_resolved", 32)]:
    unaware = lf.design_gates(qubit, samples / RATE, method)
    aware = lf.design_gates(qubit, samples / RATE, method, **signal_chain)
    print(f'| `"{method}"`, {samples / RATE * 1e9:.1f} ns | {errors(unaware)} | {errors(aware)} |')
