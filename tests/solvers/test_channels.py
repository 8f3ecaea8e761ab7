from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SuperOp, random_density_matrix

import qiskit_lowfreq as lf
from qiskit_lowfreq._utils.lanes import LANES, lane_array
from qiskit_lowfreq.model.chip.cluster import Cluster
from qiskit_lowfreq.model.hamiltonian import Hamiltonian
from qiskit_lowfreq.model.noise import Noise
from qiskit_lowfreq.solvers import packing
from qiskit_lowfreq.solvers.dyson import density
from qiskit_lowfreq.solvers.dyson.native import NativeSolver
from qiskit_lowfreq.solvers.evolution import packed_channels
from tests import reference
from tests.models import delft_on_8_levels, first_levels
from tests.reference import needs_dynamics

PULSE = lf.Pulse(13.3e-9, 75e6, -1e-9, 5e6, 1.2e-9)
QUBITS = {
    "delft": delft_on_8_levels,
    "lossy and warm": lambda: lf.presets.delft_as_published().replace(
        t1=2e-7, t2=1e-7, thermal_population=0.1
    ),
    "two levels": lambda: lf.Qubit.two_level(80e6, 1e-6, 1e-6),
    "off half flux": lambda: first_levels(
        lf.Qubit.fluxonium(4.92, 0.88, 0.5, 0.49, "flux", t1=1e-5, t2=1e-5), 4
    ),
}


@pytest.mark.parametrize("name", QUBITS)
def test_a_channel_matches_qutip(name):
    qubit, phase = QUBITS[name](), 0.9
    state = random_density_matrix(qubit.levels, seed=1).data
    first = np.exp(1j * np.arange(qubit.levels) * phase)
    last = first * np.exp(1j * np.arange(qubit.levels) * PULSE.carrier_advance(qubit.frequency))
    lab = reference.lindblad(
        qubit,
        lambda times: PULSE.signal(times, qubit.frequency, phase),
        PULSE.duration,
        state / np.outer(first, first.conj()),
        1e-13,
    )
    expected = lab * np.outer(last, last.conj())
    for tolerance in (1e-6, 1e-8, 1e-10):
        (channel,) = packed_channels(qubit, PULSE, [phase], tolerance=tolerance)
        actual = packing.unpack_channel(channel) @ state.ravel()
        assert np.abs(actual - expected.ravel()).max() < tolerance


@needs_dynamics
@pytest.mark.parametrize("name", ["lossy and warm", "two levels"])
@pytest.mark.parametrize("tolerance", [1e-6, pytest.param(1e-10, marks=pytest.mark.long)])
def test_the_solvers_agree(name, tolerance):
    native, dynamics = (
        packed_channels(QUBITS[name](), PULSE, [0.3], solver, tolerance=tolerance)
        for solver in ("native", "dynamics")
    )
    assert np.abs(native - dynamics).max() < tolerance


@given(
    st.floats(5e-9, 4e-8),
    st.floats(1e6, 1.5e8),
    st.floats(-1e-9, 1e-9),
    st.floats(-6.5, -3),
    st.floats(0.1, 2),
    st.floats(0, 7),
)
def test_channels_are_completely_positive_and_keep_the_trace(
    duration, amplitude, quadrature, log_t1, ratio, phase
):
    qubit = lf.presets.delft_as_published().replace(t1=10**log_t1, t2=ratio * 10**log_t1)
    pulse = lf.Pulse(duration, amplitude, quadrature)
    (channel,) = packed_channels(qubit, pulse, [phase], tolerance=1e-8)
    assert SuperOp(packing.restack(packing.unpack_channel(channel))).is_cptp(atol=1e-8, rtol=0)


def test_noise_on_an_untruncated_model_acts_in_the_flux_form(delft):
    qubit, phase = delft.replace(t1=2e-6, t2=1e-6, thermal_population=0.1), 0.9
    (channel,) = packed_channels(qubit, PULSE, [phase], tolerance=1e-8)
    levels = round(len(channel) ** 0.5)
    kept = first_levels(qubit, levels)
    gaps = kept.energies[:, None] - kept.energies + np.eye(levels)
    flux = SimpleNamespace(**vars(kept), levels=levels)
    flux.drive_matrix = kept.drive_matrix * qubit.frequency / (1j * gaps)

    def slope(times):
        inside = np.clip(times, 1e-14, PULSE.duration - 2e-14)
        after, before = (PULSE.signal(inside + h, qubit.frequency, phase) for h in (1e-14, -1e-14))
        return -(after - before) / 2e-14 / (2 * np.pi * qubit.frequency)

    state = np.diag([0.2, 0.8] + [0] * (levels - 2))
    expected = reference.lindblad(flux, slope, PULSE.duration, state, 1e-12).diagonal().real
    np.testing.assert_allclose((channel @ state.ravel())[:: levels + 1], expected, atol=2e-8)


@pytest.mark.parametrize(
    ("preset", "share"), [(lf.presets.delft, 0.002), (lf.presets.delft_as_published, 0.05)]
)
@pytest.mark.parametrize("angle", [np.pi, np.pi / 2])
def test_the_noisy_error_is_the_papers_coherence_limit(preset, share, angle):
    pulse = lf.design_pulse(preset(), 26.7e-9, angle)
    limit = 1 / 2 - np.exp(-26.7e-9 / 75e-6) / 6 - np.exp(-26.7e-9 / 37e-6) / 3
    assert lf.gate_error(preset(), pulse, angle, noise=True) == pytest.approx(limit, rel=share)


def test_undriven_steps_agree_with_the_closed_form_of_a_wait():
    qubit, steps, step = QUBITS["lossy and warm"](), 50, 1e-9
    hamiltonian = Hamiltonian.direct(qubit.energies, qubit.drive_matrix)
    noise = Noise.of(qubit, hamiltonian)
    stepped, waited = lane_array(16, 16), lane_array(16, 16)
    stepped[:] = waited[:] = np.eye(16)[..., None]
    silence = np.zeros((LANES, steps, 6))
    NativeSolver().step_densities(hamiltonian, noise, silence, step, stepped, 1e-10)
    idling = tuple(density.Idling.of(hamiltonian, Cluster.alone(qubit).noise(hamiltonian)))
    density.idle(waited, idling, steps * step, 0.0, np.empty(4, dtype=complex))
    np.testing.assert_allclose(stepped, waited, atol=1e-11)


def test_the_tightest_tolerance_can_be_met_in_the_flux_form(delft):
    # Its many short steps must not mistake the rounding noise of the slope for a sharp envelope.
    (tight,) = packed_channels(delft, PULSE, [0.4], tolerance=1e-11)
    (loose,) = packed_channels(delft, PULSE, [0.4], tolerance=1e-9)
    assert np.abs(tight - loose).max() < 1e-9
