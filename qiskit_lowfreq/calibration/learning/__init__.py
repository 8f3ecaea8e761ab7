"""The calibration that learns the drive line from counts, and tunes gates on that model."""
