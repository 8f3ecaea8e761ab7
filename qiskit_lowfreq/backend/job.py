"""The job that both backends return, which wraps their data in a Qiskit `Result`."""

from __future__ import annotations

import copy
import uuid
from collections.abc import Sequence
from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2, JobStatus, JobV1
from qiskit.result import Result


class FinishedJob(JobV1):
    """A job that ran before `run` returned, so that its errors are raised at that call.

    Args:
        backend: The backend that ran it.
        circuits: The circuits that have data.
        data: The result data of each circuit, such as its "counts".
        shots: The number of shots of each circuit.
        failure: Why the job stopped early, if it did. The result's `success` is then false. That of
            each circuit stays true, since Qiskit would otherwise refuse to give out the data.
        **fields: Further entries for each circuit's result, such as `meas_level`.
    """

    _async = False

    def __init__(
        self,
        backend: BackendV2,
        circuits: Sequence[QuantumCircuit],
        data: Sequence[dict[str, Any]],
        shots: Sequence[int],
        failure: str | None = None,
        **fields: Any,
    ) -> None:
        super().__init__(backend, str(uuid.uuid4()))
        fields.update(success=True, status="DONE")
        results = [
            {"header": _header(circuit), "data": entry, "shots": count, **fields}
            for circuit, entry, count in zip(circuits, data, shots, strict=True)
        ]
        self._result = Result.from_dict(
            {
                "backend_name": backend.name,
                "backend_version": backend.backend_version,
                "job_id": self.job_id(),
                "qobj_id": self.job_id(),
                "success": failure is None,
                "status": failure,
                "results": results,
            }
        )

    def submit(self) -> None:
        """Do nothing, since the job has already run."""

    def cancel(self) -> bool:
        """Return False, since a finished job cannot be cancelled."""
        return False

    def result(self, timeout: float | None = None) -> Result:
        """Return the Qiskit `Result` at once. `timeout` is ignored."""
        return self._result

    def status(self) -> JobStatus:
        """Return `JobStatus.DONE`, or `JobStatus.ERROR` for a job that stopped early."""
        return JobStatus.DONE if self._result.success else JobStatus.ERROR


def _header(circuit: QuantumCircuit) -> dict[str, Any]:
    registers = [[register.name, register.size] for register in circuit.cregs]
    # Qiskit splits a key by register sizes, which is right only if they tile the bits in order.
    tiled = [bit for register in circuit.cregs for bit in register] == list(circuit.clbits)
    return {
        "name": circuit.name,
        "metadata": copy.deepcopy(circuit.metadata),
        "memory_slots": circuit.num_clbits,
        "creg_sizes": registers if tiled else [["c", circuit.num_clbits]],
    }
