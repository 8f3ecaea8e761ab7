"""How good a gate is: its error, its leakage, and the limit that T1 and T2 set."""
