"""Calibration for a lab that Python cannot drive: one job at a time, by files and a command."""
