"""Two ports on a coupled pair, and collapse operators of any kind, against QuTiP."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
import qutip
from qiskit.quantum_info import random_density_matrix

import qiskit_lowfreq as lf
from qiskit_lowfreq._utils.lanes import LANES, lane_array
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import JointNoise, Noise
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.dyson import stepping
from qiskit_lowfreq.solvers.evolution import get_solver
from qiskit_lowfreq.solvers.frames import drive_frame_channels, drive_frame_unitaries
from qiskit_lowfreq.solvers.interface import Drives, PortSignals
from qiskit_lowfreq.solvers.playing import Played, PulseSignal
from tests.reference import needs_dynamics

SOLVERS = ["native", pytest.param("dynamics", marks=needs_dynamics)]
BARE_LEVELS = 8
DURATION = 6e-9
PULSES = PortSignals(
    (
        PulseSignal(lf.Pulse(DURATION, 90e6, 4e-10), 228e6),
        PulseSignal(lf.Pulse(DURATION, -60e6, -3e-10, 5e6), 148e6),
    )
)
PHASE = 0.7
FIRST_PHASES = np.array([2.1, PHASE])
LAST_PHASES = np.array([-0.4, 1.9])
NOISES = (
    Noise(2e5, 1e5, 0.1, (0, 1, 1, 0, 1, 0, 1, 0)),
    Noise(1e5, 3e5, 0.05, (0, 1, 1, 0, 1, 0, 1, 0)),
)


@dataclass(frozen=True)
class Tone:
    """A signal that does not vanish at its ends."""

    peak: float
    frequency: float
    duration = DURATION
    breakpoints = ()

    def __call__(self, times):
        return self.peak * np.exp(2j * np.pi * self.frequency * times)


def fluxonium(ej, ec, el, flux):
    """The energies in GHz, the flux and the charge, from an oscillator basis."""
    lowering = qutip.destroy(80)
    length = (8 * ec / el) ** 0.25
    phi = length * (lowering + lowering.dag()) / np.sqrt(2)
    charge = 1j * (lowering.dag() - lowering) / (np.sqrt(2) * length)
    circuit = 4 * ec * charge**2 + el * phi**2 / 2 - ej * (phi + 2 * np.pi * flux).cosm()
    energies, vectors = np.linalg.eigh(circuit.full().real)
    kept = vectors[:, :BARE_LEVELS]
    return (
        np.diag(energies[:BARE_LEVELS]),
        kept.T @ phi.full() @ kept,
        kept.T @ charge.full() @ kept,
    )


@cache
def pair(levels, kind="half flux"):
    """The lowest dressed levels of two coupled fluxoniums, in a shuffled order."""
    flux = 0.5 if kind == "half flux" else 0.497
    h_a, phi_a, n_a = fluxonium(5.591, 0.980, 0.763, flux)
    h_b, phi_b, n_b = fluxonium(6.271, 0.993, 1.155, 0.5)
    one = np.eye(BARE_LEVELS)
    coupling = 0.004 * np.kron(phi_a, phi_b) - 0.038 * np.kron(n_a, n_b)
    energies, vectors = np.linalg.eigh((np.kron(h_a, one) + np.kron(one, h_b) + coupling).real)
    order = np.random.default_rng(1).permutation(levels)
    kept = vectors[:, order]
    second = n_b if kind == "flux and charge" else phi_b
    ports = [np.kron(phi_a, one) / abs(phi_a[0, 1]), np.kron(one, second) / abs(second[0, 1])]
    matrices = np.real_if_close(kept.T @ np.array(ports) @ kept)
    matrices[np.abs(matrices) < 1e-9] = 0
    labels = tuple(divmod(int(bare), BARE_LEVELS) for bare in np.abs(kept).argmax(axis=0))
    return Hamiltonian.direct(1e9 * (energies[order] - energies[0]), matrices, labels)


def played(signal=PULSES):
    drives = Drives([signal], np.array([[PHASE]]))
    return Played(drives, FIRST_PHASES[None, None], LAST_PHASES[None, None])


def frame(hamiltonian, phases):
    return np.diag([np.exp(1j * np.dot(label, phases)) for label in hamiltonian.labels])


def in_qutip(hamiltonian, signal):
    """In rad/ns."""
    times = np.linspace(0, DURATION, 3001)
    drives = 2e-9 * np.pi * (np.atleast_2d(signal(times)) * np.exp(1j * PHASE)).real
    terms = [
        [qutip.Qobj(matrix), qutip.coefficient(drive, tlist=1e9 * times, order=5)]
        for matrix, drive in zip(hamiltonian.couplings, drives, strict=True)
    ]
    return qutip.QobjEvo([qutip.Qobj(np.diag(2e-9 * np.pi * hamiltonian.energies)), *terms])


OPTIONS = {"method": "vern9", "atol": 1e-13, "rtol": 1e-13, "nsteps": 10**7}


def mesolve(hamiltonian, signal, operators, state):
    jumps = [qutip.Qobj(np.sqrt(1e-9) * each) for each in operators]
    model = in_qutip(hamiltonian, signal)
    result = qutip.mesolve(model, qutip.Qobj(state), [0, 1e9 * DURATION], jumps, options=OPTIONS)
    return result.states[-1].full()


def local_operators(hamiltonian):
    """Each qubit's collapse operators as Kronecker products, on the levels that are kept."""
    one = np.eye(BARE_LEVELS)
    products = [np.kron(each, one) for each in NOISES[0].collapse_operators()]
    products += [np.kron(one, each) for each in NOISES[1].collapse_operators()]
    kept = [BARE_LEVELS * a + b for a, b in hamiltonian.labels]
    return [each[np.ix_(kept, kept)] for each in products]


def apply(channels, state):
    unitary, decay = (part[0, 0] for part in channels)
    decayed = (packing.unpack_channel(decay) @ state.ravel()).reshape(state.shape)
    return unitary @ decayed @ unitary.conj().T


def test_the_qubit_states_are_found_by_their_labels():
    hamiltonian = pair(12)
    assert hamiltonian.qubit_states != (0, 1, 2, 3)
    ground, a, b, both = hamiltonian.energies[list(hamiltonian.qubit_states)]
    assert (ground, a, b) == pytest.approx((0, 148.2249e6, 227.6519e6), abs=2e3)
    assert both - a - b == pytest.approx(3355, abs=2)
    assert hamiltonian.frequency == a
    raised = hamiltonian.detuned(0.0, 1e3).energies - hamiltonian.energies
    assert raised[list(hamiltonian.qubit_states)] == pytest.approx([0, 0, 1e3, 1e3], abs=1e-3)


@pytest.mark.parametrize("kind", ["half flux", "off half flux", "flux and charge"])
@pytest.mark.parametrize(
    ("solver", "levels", "tolerances"),
    [
        ("native", 12, (1e-4, 1e-7, 1e-10)),
        pytest.param("dynamics", 6, (1e-6,), marks=needs_dynamics),
    ],
)
def test_a_pairs_propagator_matches_qutip(solver, levels, tolerances, kind):
    hamiltonian = pair(levels, kind)
    lab = qutip.propagator(in_qutip(hamiltonian, PULSES), 1e9 * DURATION, options=OPTIONS).full()
    expected = frame(hamiltonian, LAST_PHASES) @ lab @ frame(hamiltonian, -FIRST_PHASES)
    states = hamiltonian.qubit_states
    for tolerance in tolerances:
        arguments = (get_solver(solver), hamiltonian, played(), tolerance)
        assert np.abs(drive_frame_unitaries(*arguments)[0, 0] - expected).max() < tolerance
        columns = drive_frame_unitaries(*arguments, states)[0, 0]
        assert np.abs(columns - expected[:, states]).max() < tolerance


@pytest.mark.parametrize(
    ("solver", "levels", "tolerances"),
    [
        ("native", 10, (1e-5, 1e-7, 1e-9)),
        pytest.param("dynamics", 5, (1e-6,), marks=needs_dynamics),
    ],
)
def test_a_pairs_channel_matches_qutip(solver, levels, tolerances):
    hamiltonian = pair(levels)
    state = random_density_matrix(levels, rank=1, seed=2).data
    entering = frame(hamiltonian, -FIRST_PHASES)
    leaving = frame(hamiltonian, LAST_PHASES)
    start = entering @ state @ entering.conj()
    lab = mesolve(hamiltonian, PULSES, local_operators(hamiltonian), start)
    noise = JointNoise(NOISES, hamiltonian.labels)
    for tolerance in tolerances:
        channels = drive_frame_channels(get_solver(solver), hamiltonian, noise, played(), tolerance)
        assert np.abs(apply(channels, state) - leaving @ lab @ leaving.conj()).max() < tolerance


class AnyOperators:
    """Collapse operators that are complex, dense, and neither jumps nor Hermitian."""

    rate = 3e5

    def collapse_operators(self):
        parts = np.random.default_rng(3).normal(size=(2, 2, 5, 5))
        return [np.sqrt(self.rate / 2) * a / np.linalg.norm(a, 2) for a in parts[0] + 1j * parts[1]]


@pytest.mark.parametrize("tolerance", [1e-5, 1e-8])
def test_any_collapse_operators_match_qutip(tolerance):
    hamiltonian, noise = pair(5, "flux and charge"), AnyOperators()
    state = random_density_matrix(5, rank=1, seed=2).data
    channels = get_solver("native").channels(hamiltonian, noise, played().drives, tolerance)
    expected = mesolve(hamiltonian, PULSES, noise.collapse_operators(), state)
    assert np.abs(apply(channels, state) - expected).max() < tolerance


@pytest.mark.parametrize("tolerance", [1e-6, 1e-8])
def test_a_channel_meets_the_tolerance_when_the_drive_starts_at_once(tolerance):
    qubit = lf.Qubit.two_level(80e6, 1e-6, 1e-6)
    hamiltonian = Hamiltonian.direct(qubit.energies, qubit.drive_matrix)
    noise, tone = Noise.of(qubit, hamiltonian), Tone(70e6, 80e6)
    state = np.diag([0.0, 1.0])
    channels = get_solver("native").channels(hamiltonian, noise, played(tone).drives, tolerance)
    expected = mesolve(hamiltonian, tone, noise.collapse_operators(), state)
    assert np.abs(apply(channels, state) - expected).max() < tolerance


@pytest.mark.parametrize("solver", SOLVERS)
def test_states_stepped_with_noise_match_qutip(solver):
    hamiltonian, steps = pair(5), 200
    state = random_density_matrix(5, rank=1, seed=2).data
    signals = stepping.project(hamiltonian, played().drives, np.linspace(0, DURATION, steps + 1))
    lanes = LANES if solver == "native" else 1
    drives = np.repeat((signals * np.exp(1j * PHASE)).real, lanes, axis=0)
    states = lane_array(1, 25)[..., :lanes]
    states[0] = (state.real + state.imag).reshape(-1, 1)
    noise = JointNoise(NOISES, hamiltonian.labels)
    get_solver(solver).step_densities(hamiltonian, noise, drives, DURATION / steps, states, 1e-10)
    expected = mesolve(hamiltonian, PULSES, local_operators(hamiltonian), state)
    assert np.abs(states[0, :, 0] - (expected.real + expected.imag).ravel()).max() < 3e-8


def test_a_silent_port_changes_nothing():
    both = pair(8)
    first = Hamiltonian.direct(both.energies, both.couplings[0], both.labels)
    tone = Tone(70e6, 150e6)
    signals = PortSignals((tone, Tone(0.0, 150e6)))
    one = drive_frame_unitaries(get_solver("native"), first, played(tone), 1e-10)
    two = drive_frame_unitaries(get_solver("native"), both, played(signals), 1e-10)
    assert np.abs(one - two).max() < 1e-10


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda h: Hamiltonian.direct(h.energies[1:], h.coupling), "coupling must hold one matrix"),
        (lambda h: Hamiltonian.direct(h.energies, h.coupling, h.labels[1:]), "5 distinct tuples"),
        (lambda h: h.truncated(3), "every computational state"),
        (lambda h: Noise.of(lf.Qubit.two_level(8e7), h), "use JointNoise"),
        (lambda h: JointNoise(NOISES[:1], h.labels), "noise on at least"),
        (lambda h: PortSignals((Tone(1, 1), PulseSignal(lf.Pulse(1e-8, 1e7), 1e8))), "duration"),
        (
            lambda h: get_solver("native").unitaries(h, played(Tone(1e7, 1e8)).drives, 1e-6, 5),
            "each of the 2 ports, got 1",
        ),
        (
            lambda h: get_solver("native").channels(h, NOISES[0], played().drives, 1e-6),
            "must act on 5 levels",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(pair(5))
