import numpy as np
import pytest
import scqubits
from hypothesis import given
from hypothesis import strategies as st

import qiskit_lowfreq as lf
from qiskit_lowfreq.model.chip.cluster import Cluster
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.solvers import tables
from qiskit_lowfreq.solvers.dyson import kernel, stepping
from qiskit_lowfreq.solvers.dyson.step_polynomial import step_polynomial
from qiskit_lowfreq.solvers.playing import play
from tests import reference
from tests.models import delft_on_8_levels, first_levels
from tests.reference import FIGURES, needs_dynamics, without_dynamics

SOLVERS = ["native", pytest.param("dynamics", marks=needs_dynamics)]
CHIRPED = lf.Pulse(13.3e-9, 75e6, -1e-9, 5e6, 1.2e-9)
CASES = {
    "delft": (delft_on_8_levels, CHIRPED),
    "two levels": (lambda: lf.Qubit.two_level(80e6), CHIRPED),
    "off half flux": (lambda: first_levels(lf.Qubit.fluxonium(4.92, 0.88, 0.5, 0.49), 8), CHIRPED),
    "sharp taper": (
        lf.presets.delft_as_published,
        lf.Pulse(1e-8, 1.2e8, -1.5e-9, taper=3e-10, shape=[[0, 0.2], [0.3, 0]]),
    ),
    "violent": (lf.presets.delft_as_published, lf.Pulse(2e-9, 5e8)),
    "transmon": (
        lambda: first_levels(lf.Qubit.from_scqubits(scqubits.Transmon(15, 0.3, 0, 30)), 6),
        lf.Pulse(4e-9, 1.2e8, 2e-10),
    ),
}


def by_scipy(qubit, pulse, phase):
    def drive(times):
        return pulse.signal(times, qubit.frequency, phase)

    lab = reference.lab_unitary(qubit, drive, pulse.duration, 2.3e-14, per_ns=10_000)
    return reference.logical(lab, phase, phase + pulse.carrier(pulse.duration, qubit.frequency))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("case", FIGURES["authors_unitaries"])
def test_the_authors_unitaries(published, case, solver):
    expected = np.array(case["real"]) + 1j * np.array(case["imag"])
    for tolerance in (1e-6, 1e-10):
        (unitary,) = lf.propagators(
            published, lf.Pulse(**case["pulse"]), case["carrier_phase"], solver, tolerance=tolerance
        )
        # The reference has ten decimals.
        assert np.abs(unitary[:2, :2] - expected).max() < tolerance + 7.1e-11


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
def test_every_entry_meets_the_tolerance(case):
    qubit, pulse = CASES[case][0](), CASES[case][1]
    expected = by_scipy(qubit, pulse, 0.7)
    for tolerance in (1e-3, 1e-6, 1e-8, 1e-10):
        (unitary,) = lf.propagators(qubit, pulse, [0.7], tolerance=tolerance)
        assert np.abs(unitary - expected).max() < tolerance


@pytest.mark.long
@pytest.mark.parametrize("levels", [4, 5])
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("parity", [True, False])
def test_only_the_symmetries_that_hold_are_used(parity, real, levels):
    parts = np.random.default_rng(levels).uniform(1, 3, (2, levels, levels))
    matrix = parts[0] if real else parts[0] + 1j * parts[1]
    if parity:
        matrix[::2, ::2] = matrix[1::2, 1::2] = 0
    qubit = lf.Qubit([0, 1e8, 0.9e9, 1.3e9, 2e9][:levels], matrix + matrix.conj().T)
    assert np.isrealobj(qubit.drive_matrix) == real
    (unitary,) = lf.propagators(qubit, CHIRPED, [0.7], tolerance=1e-10)
    assert np.abs(unitary - by_scipy(qubit, CHIRPED, 0.7)).max() < 1e-10


@pytest.mark.long
@given(
    st.sampled_from(list(CASES)[:3]),
    st.floats(8e-9, 1e-7),
    st.floats(0.1, 1.5),
    st.floats(-4, 4),
    st.floats(0, 2e-9),
)
def test_any_pulse_meets_the_tolerance(case, duration, turns, quadrature, taper):
    qubit = CASES[case][0]()
    pulse = lf.Pulse(
        duration, turns / duration, quadrature * 4e-10, taper=taper if taper > 3e-10 else 0
    )
    exact = lf.propagators(qubit, pulse, [0, 1, 2], tolerance=1e-11)
    for tolerance in (1e-4, 1e-6, 1e-8):
        assert (
            np.abs(lf.propagators(qubit, pulse, [0, 1, 2], tolerance=tolerance) - exact).max()
            < tolerance
        )


@needs_dynamics
@pytest.mark.parametrize("tolerance", [1e-6, 1e-10])
def test_the_solvers_agree_on_eight_levels(tolerance):
    native = lf.propagators(delft_on_8_levels(), CHIRPED, [2.0], tolerance=1e-11)
    dynamics = lf.propagators(delft_on_8_levels(), CHIRPED, [2.0], "dynamics", tolerance=tolerance)
    assert np.abs(native - dynamics).max() < tolerance


@without_dynamics
def test_the_missing_extra_is_named(published):
    with pytest.raises(ImportError, match=r"pip install .*\[dynamics\]"):
        lf.FluxoniumBackend(published, solver="dynamics")


@pytest.mark.parametrize(
    ("coefficients", "counts"), [(1, (40, 80, 160)), (2, (20, 40, 80)), (3, (14, 20, 28))]
)
def test_the_order_is_twice_the_number_of_legendre_coefficients(coefficients, counts):
    qubit, pulse = lf.Qubit.two_level(80e6), lf.Pulse(25e-9, 40e6, 1e-9)
    drives = play(pulse, np.array([0.4]), qubit.frequency).drives
    hamiltonian = Hamiltonian.direct(qubit.energies, qubit.drive_matrix)
    exact = reference.lab_unitary(qubit, lambda t: pulse.signal(t, 80e6, 0.4), 25e-9, 1e-13)
    errors = []
    for steps in counts:
        signals = stepping.project(
            hamiltonian, drives, np.linspace(0, 25e-9, steps + 1), coefficients
        )
        bounds = tuple(np.abs(signals).max(axis=(0, 1)))
        polynomial = step_polynomial(hamiltonian, 25e-9 / steps, bounds, 1e-15)
        final = kernel.evolve(polynomial, signals, drives.phases, np.eye(2)[None], steps)
        errors.append(np.abs(final[0, 0] - exact).max())
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(
        2 * coefficients, abs=0.3
    )


def test_a_batch_equals_its_members():
    delft = delft_on_8_levels()
    phases = np.linspace(0, 6, 101)
    batch = lf.propagators(delft, CHIRPED, phases)
    for index in (0, 15, 16, 100):
        np.testing.assert_allclose(
            batch[index], lf.propagators(delft, CHIRPED, phases[index])[0], atol=1e-12
        )


@pytest.mark.parametrize("case", ["delft", "off half flux", "violent"])
def test_a_table_matches_direct_solves_between_its_phases(case):
    qubit, pulse = CASES[case][0](), CASES[case][1]
    phases = np.random.default_rng(0).uniform(-7, 7, 9)
    hamiltonian = Hamiltonian.direct(qubit.energies, qubit.drive_matrix)
    noise = Cluster.alone(qubit.without_noise()).noise(hamiltonian)
    source = tables.Source(
        hamiltonian, noise, pulse, qubit.frequency, qubit.phase_period, "native", 1e-8
    )
    looked_up = tables.unitaries_at(source, phases)
    assert (
        np.abs(looked_up - lf.propagators(qubit, pulse, phases, tolerance=1e-10))[..., :2].max()
        < 1e-8
    )


def test_the_error_is_the_papers_formula(published):
    pulse, target = lf.Pulse(2e-9, 5e8), np.array([[0, 1], [1, 0]])
    unitaries = lf.propagators(published, pulse, np.arange(12) * np.pi / 12, tolerance=1e-10)
    expected = np.mean([reference.error(unitary, target) for unitary in unitaries])
    assert lf.gate_error(published, pulse, np.pi) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda q: lf.propagators(q, CHIRPED, []), "carrier_phases must be a flat, non-empty"),
        (lambda q: lf.propagators(q, CHIRPED, [np.nan]), "carrier_phases must be finite"),
        (lambda q: lf.propagators(q, CHIRPED, [0], "qutip"), "solver must be one of"),
        (lambda q: lf.propagators(q, CHIRPED, [0], tolerance=1e-16), "tolerance must be between"),
        (lambda q: lf.propagators(CHIRPED, q, [0]), "qubit must be a Qubit"),
        (lambda q: lf.propagators(q, lf.Pulse(1e-4, 1e4), [0]), "at most 2000 Larmor periods"),
        (lambda q: lf.propagators(q, lf.Pulse(2e-8, 1e15), [0]), "time steps"),
        (lambda q: lf.gate_error(q, CHIRPED, 180), "angle must be in radians"),
    ],
)
def test_bad_input(published, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(published)
