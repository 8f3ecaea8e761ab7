"""Pulses, their signals, and gate sets."""
