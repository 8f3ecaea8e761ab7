"""Turns the channels of `simulation.propagation` into measurement outcomes.

`execution` is the entry point for a circuit without conditions, and `feedback` for one with them.
Both divide the qubits into groups that CZs join. `groups` simulates a group exactly, with the
operations of `states` and the ensemble of `averaging`, and `wide` hands a large group to Qiskit
Aer. `shared_phase` combines groups that share signals. `outcomes` holds the results, and
`readout` adds the assignment errors.
"""
