"""Error budgets and maps over many designs, on any executor and with checkpoints."""
