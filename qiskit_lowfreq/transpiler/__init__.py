"""From circuits to pulse gates, and from those to a schedule with carrier phases."""
