"""Pulse design from the model, the paper's theory, error budgets and sweeps."""
