"""A calibration that learns the line loses nothing to Ctrl-C."""

import pytest

import qiskit_lowfreq as lf
from tests.lab_bench import IMPERFECTIONS, connect, rough_model
from tests.mock_lab import MockLab


class InterruptedLab(MockLab):
    """Raises KeyboardInterrupt once, when so many shots have been played."""

    stops_at = None

    def play(self, samples, shots):
        if self.shots == self.stops_at:
            self.stops_at = None
            raise KeyboardInterrupt
        return super().play(samples, shots)


def run(lab, **options):
    model = rough_model(lab)
    return lf.calibrate(connect(lab), "auto", model=model, seed=1, longest_sequence=14, **options)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the calibration of qubit 0 is not good")  # Short sequences.
def test_a_resumed_run_ends_as_an_unbroken_one(tmp_path):
    whole = run(MockLab(**IMPERFECTIONS["echo-45ns"]))
    finished = whole.steps.index("line, 14 pulses") + 1
    records = [record for data in whole.data[:finished] for record in data.data()]

    # A stop between two steps leaves the lab's random numbers as they were in the unbroken run.
    lab = InterruptedLab(**IMPERFECTIONS["echo-45ns"])
    lab.stops_at = sum(sum(record["counts"].values()) for record in records)
    path = tmp_path / "run.json"
    with pytest.raises(KeyboardInterrupt) as caught:
        run(lab, checkpoint=path)
    (stopped,) = caught.value.results
    assert not stopped.good and stopped.shots == lab.shots
    assert stopped.latest_gates.predistortion is not None

    resumed = run(lab, checkpoint=path)
    assert (resumed.gates, resumed.steps) == (whole.gates, whole.steps)
    assert lab.shots == resumed.shots == whole.shots
