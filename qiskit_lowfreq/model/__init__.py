"""The qubit: its levels, its drive matrix and its decoherence."""
