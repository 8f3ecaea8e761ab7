"""From a circuit to its timeline, and from that to a schedule of pulses with carrier phases."""
