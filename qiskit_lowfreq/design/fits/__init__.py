"""The design loop, and the kinds of one-qubit gate that it fits. Start reading at `loop`."""
