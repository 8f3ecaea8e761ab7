"""`calibrate`: the protocols that chain experiments, and their results and files."""
