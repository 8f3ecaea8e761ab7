"""Several qubits on one chip: their crosstalk, and the dressed levels of a coupled pair."""
