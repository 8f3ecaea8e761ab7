"""The native solver: a Dyson series for one time step, compiled and run on a batch of drives."""
