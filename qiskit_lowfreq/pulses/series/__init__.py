"""Series in the carrier phase and in the angle, from which signals and tables are summed."""
