"""Time evolution through one pulse, tables of it over the carrier phase, and error measures."""
