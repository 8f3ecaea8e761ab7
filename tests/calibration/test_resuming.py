"""A resumed run asks for the very job that was cut off, with or without a seed."""

from functools import partial

import pytest

import qiskit_lowfreq as lf
from tests.calibration.test_calibration import Opaque

pytestmark = pytest.mark.filterwarnings("ignore:the calibration of qubit . is not good")

QUBIT = lf.Qubit.two_level(1e8, 1e-4, 1e-4)
START = lf.GateSet.rwa(1e8, 4e-8)
FAINT = lf.Readout(0.44, 0.473)


class Queue(Opaque):
    """Cuts off each job for which `cuts(number, circuits)` holds, and insists on it afterwards."""

    def __init__(self, backend, cuts):
        super().__init__(backend)
        self.cuts, self.waiting, self.played, self.stops = cuts, None, [], 0

    def run(self, circuits, **options):
        job = [[(each.name, each.params) for each in circuit.data] for circuit in circuits], options
        if self.waiting is None and self.cuts(len(self.played), circuits):
            self.waiting = job
            self.stops += 1
            raise SystemExit  # Like a crash, this leaves only the checkpoint.
        is_expected = self.waiting in (None, job)
        assert is_expected, "the resumed run asked for another job"
        self.waiting = None
        self.played.append(len(circuits) * options["shots"])
        return super().run(circuits, **options)


def finished(call, path):
    while True:
        try:
            return call(checkpoint=path)
        except SystemExit:
            pass


def is_check(circuits):
    return "length" in circuits[0].metadata


def test_extra_shots_and_unseeded_sequences(tmp_path):
    backend = lf.FluxoniumBackend(QUBIT, START.replace(x=None), readout=FAINT)
    queue = Queue(backend, lambda number, circuits: number == 1 or is_check(circuits))
    call = partial(lf.calibrate, queue, "P1", shots=2048, longest_sequence=4)
    result = finished(call, tmp_path / "run.json")
    assert len(result.data[0].data()) > 13 and queue.stops == 2
    assert result.shots == sum(queue.played)


def test_results_resume_like_a_checkpoint_and_end_as_an_unbroken_run():
    backend = lf.FluxoniumBackend(QUBIT, START.replace(x=None), readout=FAINT)
    options = {"method": "P1", "seed": 3, "shots": 2048, "longest_sequence": 4}
    jobs = []

    class Broken(Opaque):
        def run(self, circuits, **run_options):
            jobs.append(run_options)
            if len(jobs) == 2:
                raise ConnectionError
            return super().run(circuits, **run_options)

    with pytest.raises(lf.CalibrationError) as caught:
        lf.calibrate(Broken(backend), **options)
    resumed = lf.calibrate(Broken(backend), resume=caught.value.results, **options)
    assert jobs[2] == jobs[1] != jobs[0]
    assert resumed.gates == lf.calibrate(backend, **options).gates


@pytest.mark.long
@pytest.mark.parametrize("measure_frequency", [False, True])
def test_counts_that_gave_a_bad_fit_are_measured_again(measure_frequency, tmp_path):
    start = START.replace(x=None)
    options = {"method": "P1", "seed": 1, "longest_sequence": 4, "checkpoint": tmp_path / "a.json"}
    dead = lf.FluxoniumBackend(QUBIT, start, readout=lf.Readout(0.5, 0.5))
    with pytest.raises(lf.CalibrationError, match="hardly responds"):
        lf.calibrate(dead, measure_frequency=measure_frequency, **options)
    mended = lf.FluxoniumBackend(QUBIT, start)
    result = lf.calibrate(mended, measure_frequency=measure_frequency, **options)
    assert result.gates.sx.amplitude == pytest.approx(start.sx.amplitude, rel=0.01)


@pytest.mark.long
def test_orbit_goes_on_with_its_generation(tmp_path):
    def cuts(_, circuits):
        metadata = circuits[0].metadata
        return metadata.get("generation") == 2 or metadata.get("stage") == "after"

    queue = Queue(lf.FluxoniumBackend(QUBIT, lf.GateSet.rwa(1e8, 1e-8).replace(x=None)), cuts)
    call = partial(lf.calibrate, queue, "full", budget=600, longest_sequence=16)
    result = finished(call, tmp_path / "run.json")
    assert result.steps[-1] == "ORBIT" and queue.stops == 2
    assert result.shots == sum(queue.played)


@pytest.mark.long
def test_a_learnt_line_and_its_recalibration(tmp_path):
    backend = lf.FluxoniumBackend(QUBIT, START.replace(x=None))
    queue = Queue(backend, lambda number, _: number in (3, 9))
    call = partial(lf.calibrate, queue, "P2", learn_line=True, longest_sequence=4)
    first = finished(call, tmp_path / "first.json")
    second = finished(partial(lf.recalibrate, queue, first), tmp_path / "second.json")
    assert queue.stops == 2 and first.shots + second.shots == sum(queue.played)


@pytest.mark.long
def test_crosstalk(tmp_path):
    qubits = [QUBIT, lf.Qubit.two_level(1.4e8, 1e-4, 1e-4)]
    gates = [lf.design_gates(qubit, 4e-8) for qubit in qubits]
    queue = Queue(lf.FluxoniumBackend(qubits, gates), lambda number, _: True)
    call = partial(lf.calibrate, queue, "crosstalk", qubit=[0, 1], longest_sequence=4)
    for _ in range(3):
        with pytest.raises(SystemExit):
            call(checkpoint=tmp_path / "run.json")
    assert len(queue.played) == 2
