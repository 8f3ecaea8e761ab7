import warnings
from dataclasses import replace

import numpy as np
import pytest
from qiskit.providers import BackendV2, Options

import qiskit_lowfreq as lf
from tests.reference import DT

pytestmark = pytest.mark.filterwarnings("ignore:.*stays poor")

QUBIT = lf.Qubit.two_level(1e8, 1e-4, 1e-4)
START = lf.GateSet.rwa(1e8, 4e-8)
QUICK = {"method": "P2", "seed": 1, "longest_sequence": 16}


class Opaque(BackendV2):
    """Shows only a backend's target and run."""

    max_circuits = None

    def __init__(self, backend):
        super().__init__(name="opaque")
        self._shown, self._run = backend.target, backend.run

    @property
    def target(self):
        return self._shown

    @classmethod
    def _default_options(cls):
        return Options()

    def run(self, circuits, **options):
        return self._run(circuits, **options)


def errors(qubit, gates):
    return np.array(
        [
            lf.gate_error(qubit, pulse, angle, frame_frequency=gates.frame_frequency)
            for pulse, angle in [(gates.x, np.pi), (gates.sx, np.pi / 2)]
        ]
    )


def scaled(gates, x, sx):
    return gates.replace(
        x=gates.x.replace(amplitude=x * gates.x.amplitude),
        sx=gates.sx.replace(amplitude=sx * gates.sx.amplitude),
    )


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 1])
def test_the_papers_headline_from_rwa_pulses(published, seed):
    start = lf.GateSet.rwa(published.frequency, 64 * DT)
    result = lf.calibrate(Opaque(lf.FluxoniumBackend(published, start)), "P3", start, seed=seed)
    assert errors(published, result.gates).mean() < 1e-6
    assert result.gates.x.quadrature == 1 / (8 * np.pi * published.frequency)
    for gate in ("x", "sx"):
        own = [step.split()[1].strip(",") for step in result.steps if step.split()[0] == gate]
        assert own[:3] == ["rough", "amplitude", "chirp"] and own[-1] == "amplitude"
    assert len(result.data) == len(result.steps) and "x chirp" in result.step_table()


@pytest.mark.long
@pytest.mark.parametrize(
    ("samples", "method", "rough"),  # Any two values meet in some case. A rough start is 20% off.
    [
        (48, "quadrature", True),
        (48, "chirp", False),
        (64, "quadrature", False),
        (64, "chirp", True),
        (96, "quadrature", False),
        (96, "chirp", True),
    ],
)
def test_from_the_wrong_model_to_the_optimum(delft, published, samples, method, rough):
    start = lf.design_gates(published, samples * DT, method)
    if rough:
        start = scaled(start, *((1.2, 0.8) if samples == 64 else (0.8, 1.2)))
    backend = lf.FluxoniumBackend(delft, start, readout=lf.Readout(0.03 * rough, 0.03 * rough))
    gates = lf.calibrate(backend, method, seed=samples + rough).gates
    assert np.all(
        errors(delft, gates) < 1.02 * errors(delft, lf.design_gates(delft, samples * DT, method))
    )
    assert backend.gate_sets == (start,)


@pytest.mark.long
@pytest.mark.parametrize("gain", [0.15, 2.0, 3.0])
def test_a_start_that_is_far_off(gain):
    qubit = lf.Qubit.two_level(2e8, 1e-4, 1e-4)
    start = scaled(lf.GateSet.rwa(2e8, 4e-8), gain, gain)
    gates = lf.calibrate(lf.FluxoniumBackend(qubit), "P1", start, seed=1, longest_sequence=32).gates
    assert np.all(errors(qubit, gates) < 1.1 * errors(qubit, lf.design_gates(qubit, 4e-8, "P1")))


@pytest.mark.long
def test_p4_improves_on_p2(published):
    start = lf.GateSet.rwa(published.frequency, 32 * DT)
    with pytest.warns(lf.AccuracyWarning, match="far above the coherence limit"):
        result = lf.calibrate(lf.FluxoniumBackend(published), "P4", start, seed=1)
    assert result.steps[-1] == "ORBIT" and "ORBIT" in result.step_table()
    p2 = errors(published, lf.design_gates(published, 32 * DT, "P2"))
    assert errors(published, result.gates).mean() < p2.mean() / 2


@pytest.mark.long
def test_a_phase_resolved_set_is_trimmed(delft):
    good = lf.design_gates(delft, 32 * DT, "phase_resolved")
    start = good.replace(x=good.x.trimmed(1.02), sx=good.sx.trimmed(0.98, 5e-11))
    backend = lf.FluxoniumBackend(delft, start)
    assert errors(delft, start).min() > 1e-4
    assert (
        errors(
            delft, lf.calibrate(backend, "phase_resolved", seed=1, longest_sequence=64).gates
        ).max()
        < 1e-6
    )
    with pytest.raises(TypeError, match=r"for method 'chirp', start\.x must be a Pulse"):
        lf.calibrate(backend)


@pytest.mark.long
@pytest.mark.parametrize(
    ("design", "method"),
    [("shaped", "amplitude"), ("shaped", "chirp"), ("phase_resolved", "amplitude")],
)
def test_tuning_keeps_what_it_does_not_tune(delft, design, method):
    good = lf.design_gates(delft, 32 * DT, design)
    start = good.replace(**{name: pulse._scaled(1.02) for name, pulse in good.pulses.items()})
    result = lf.calibrate(lf.FluxoniumBackend(delft, start), method, seed=1, longest_sequence=64)
    assert errors(delft, start).min() > 1e-4 and errors(delft, result.gates).max() < 1e-6


def test_scans_keep_a_predistortion_and_its_corrections_but_drop_a_family_with_a_warning():
    faint_echo = lf.Predistortion([1, 1e-4], 13 * DT)
    family = lf.GateSet.rwa(1e8, 64 * DT, any_angle=True).rx
    start = lf.design_gates(QUBIT, 64 * DT, "chirp").replace(predistortion=faint_echo, rx=family)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = lf.calibrate(lf.FluxoniumBackend(QUBIT), "P1", start, seed=1, longest_sequence=16)
    assert sum("tunes only X and SX" in str(each.message) for each in caught) == 1
    gates = result.gates
    assert gates.rx is None and result.latest_gates.rx is None
    assert gates.predistortion == faint_echo
    assert gates.x.replace(amplitude=start.x.amplitude) == start.x
    assert gates.x.amplitude == pytest.approx(start.x.amplitude, rel=1e-3)


@pytest.mark.long
def test_qubits_are_calibrated_together_and_repeatably_and_then_recalibrated():
    qubits = [lf.Qubit.two_level(frequency, 1e-4, 1e-4) for frequency in (7e7, 1e8, 1.3e8)]
    backend = lf.FluxoniumBackend(qubits, [lf.GateSet.rwa(q.frequency, 4e-8) for q in qubits])
    first, second = (
        lf.calibrate(backend, "P2", qubit=[2, 0], seed=0, longest_sequence=16) for _ in "12"
    )
    for result, twin in zip(first, second, strict=True):
        assert result.gates == twin.gates
        assert errors(qubits[result.qubit], result.gates).max() < 3e-6

    drifted = [replace(each, gates=scaled(each.gates, 1.02, 1.02)) for each in first]
    results = lf.recalibrate(backend, drifted, seed=1, longest_sequence=128)
    assert [each.qubit for each in results] == [2, 0]
    for each in results:
        assert each.shots < 150_000 and errors(qubits[each.qubit], each.gates).mean() < 2e-6


def test_a_bad_fit_stops_with_its_reason_and_keeps_the_data(published):
    backend = lf.FluxoniumBackend(published, readout=lf.Readout(0.5, 0.5))
    before = backend.gate_sets
    with pytest.raises(
        lf.CalibrationError, match=r"sx rough amplitude: .*hardly responds"
    ) as caught:
        lf.calibrate(backend, seed=1)
    assert len(caught.value.data[0].data()) == 13
    assert backend.gate_sets == before == (caught.value.results[0].gates,)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "P5"}, "method must be one of"),
        ({"qubit": 1}, "qubit must be between 0 and 0"),
        ({"qubit": [0, 0]}, "different qubits"),
        ({"shots": 0}, "shots must be at least 1"),
        ({"start": "gates.json"}, "start must be a GateSet"),
        ({"frame_frequency": 0.099}, "must be in Hz"),
    ],
)
def test_bad_input(backend, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lf.calibrate(backend, **options)
