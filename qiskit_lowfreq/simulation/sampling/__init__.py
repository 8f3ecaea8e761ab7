"""From those maps to outcomes: groups of joined qubits, measurement branches and readout."""
