import copy
import pickle

import numpy as np
import pytest
import scqubits
from hypothesis import given
from hypothesis import strategies as st

import qiskit_lowfreq as lf
from qiskit_lowfreq.model.preset_cache import cached_fluxonium
from tests.reference import FIGURES

HEAVY = (3.395, 0.479, 0.132)
DELFT = (4.92281, 0.88049, 0.50083)


@pytest.mark.parametrize(
    ("preset", "key"),
    [(lf.presets.delft, "delft_8_levels"), (lf.presets.delft_as_published, "delft_as_published")],
)
def test_presets_match_the_reference(preset, key):
    qubit, figures = preset(), FIGURES[key]
    np.testing.assert_allclose(qubit.energies[:8] / 1e9, figures["energies_GHz"], atol=2e-9)
    np.testing.assert_allclose(qubit.drive_matrix[:8, :8], figures["drive_matrix"], atol=2e-7)
    assert qubit.chirp_unit * 1e9 == pytest.approx(figures["chirp_unit_ns"], abs=1e-6)
    assert (qubit.t1, qubit.t2, qubit.phase_period) == (75e-6, 37e-6, np.pi)


def test_a_remembered_preset_is_what_scqubits_gives(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    def remembered():
        return lf.Qubit._from_circuit(cached_fluxonium(*DELFT))

    fresh = remembered()
    (file,) = tmp_path.iterdir()
    assert fresh == remembered()
    np.testing.assert_allclose(
        fresh.drive_matrix, lf.Qubit.fluxonium(*DELFT).drive_matrix, atol=1e-9
    )
    file.write_bytes(file.read_bytes()[:500])
    assert fresh == remembered()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(file))
    assert fresh == remembered()


def test_heavy_preset_and_its_unconverged_cutoff():
    assert lf.presets.heavy().frequency == pytest.approx(13.882e6, abs=1e3)
    with pytest.warns(lf.AccuracyWarning, match="cutoff=20 is not converged"):
        coarse = lf.Qubit.fluxonium(*HEAVY, drive="flux", cutoff=20)
    assert abs(coarse.frequency / 13.882e6 - 1) > 0.05


@pytest.mark.parametrize("flux", [0.5, 0.47])
@pytest.mark.parametrize("drive", ["charge", "flux"])
def test_the_gauge_does_not_depend_on_the_cutoff(flux, drive):
    first, *others = (
        lf.Qubit.fluxonium(*DELFT, flux, drive, levels=12, cutoff=cutoff)
        for cutoff in (90, 91, 133)
    )
    for other in others:
        np.testing.assert_allclose(other.drive_matrix, first.drive_matrix, atol=1e-4)
    assert first.phase_period == (np.pi if flux == 0.5 else 2 * np.pi)


@given(st.lists(st.floats(0, 7), min_size=8, max_size=8), st.floats(0.01, 100))
def test_any_gauge_and_scale_give_the_same_qubit(phases, scale):
    delft = lf.presets.delft()
    gauge = np.exp(1j * np.resize(phases, delft.levels))
    qubit = lf.Qubit(delft.energies, scale * gauge.conj()[:, None] * delft.drive_matrix * gauge)
    np.testing.assert_allclose(qubit.drive_matrix, delft.drive_matrix, atol=1e-11)


def test_an_untruncated_model_stays_one_until_its_levels_are_changed(delft):
    assert "untruncated" in repr(delft.replace(t1=1e-3).without_noise())
    assert "untruncated" in repr(pickle.loads(pickle.dumps(delft)))
    assert "untruncated" not in repr(delft.replace(energies=1.01 * delft.energies))
    assert delft != lf.Qubit(delft.energies, delft.drive_matrix, delft.t1, delft.t2)


def test_the_warning_for_too_few_levels():
    with pytest.warns(lf.AccuracyWarning, match="levels=4 is not converged"):
        lf.Qubit.fluxonium(*DELFT, levels=4)


def test_from_scqubits_follows_its_units_and_leaves_the_object_alone(delft):
    obj = scqubits.Fluxonium(*DELFT, flux=0.5, cutoff=110)
    np.testing.assert_allclose(lf.Qubit.from_scqubits(obj).energies, delft.energies, rtol=1e-9)
    assert (obj.cutoff, obj.truncated_dim) == (110, 6)
    with pytest.warns(UserWarning, match="units"):
        scqubits.set_units("MHz")
        try:
            obj = scqubits.Fluxonium(*(1e3 * np.array(DELFT)), flux=0.5, cutoff=110)
            qubit = lf.Qubit.from_scqubits(obj)
        finally:
            scqubits.set_units("GHz")
    np.testing.assert_allclose(qubit.energies, delft.energies, rtol=1e-9)


def test_a_scqubits_subclass_is_used_as_it_is():
    class SecondHarmonic(scqubits.Fluxonium):
        EJ2 = 0.0

        def hamiltonian(self, energy_esys=False):
            return super().hamiltonian() - self.EJ2 * self.cos_phi_operator(
                2, 4 * np.pi * self.flux
            )

    obj = SecondHarmonic(*DELFT, flux=0.5, cutoff=110)
    obj.EJ2 = 0.3
    assert lf.Qubit.from_scqubits(obj).frequency == pytest.approx(1e9 * obj.E01(), rel=1e-9)
    assert obj.cutoff == 110


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_building_a_qubit_again_changes_no_bit(imaginary):
    generator = np.random.default_rng(0)
    for parts in generator.normal(size=(200, 2, 5, 5)):
        matrix = parts[0] + imaginary * parts[1]
        qubit = lf.Qubit(np.cumsum(generator.uniform(1e8, 2e9, 5)), matrix + matrix.conj().T)
        assert qubit.replace() == qubit


def test_a_qubit_is_an_immutable_value(delft):
    for twin in (copy.deepcopy(delft), pickle.loads(pickle.dumps(delft)), delft.replace()):
        assert twin == delft and hash(twin) == hash(delft)
        with pytest.raises(ValueError, match="read-only"):
            twin.energies[1] = 0
    assert delft.replace(t1=1e-3) != delft
    with pytest.raises(AttributeError):
        delft.t1 = 1e-3


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: lf.Qubit.two_level(0.099), r"frequency must be in Hz.*0\.099e9"),
        (lambda: lf.Qubit.two_level(np.nan), "frequency must be finite"),
        (lambda: lf.Qubit.two_level(1e8, t1=1e-5, t2=3e-5), r"t2 must be at most 2 \* t1"),
        (lambda: lf.Qubit.two_level(1e8, t1=75), "t1 must be in seconds.*75e-6"),
        (lambda: lf.Qubit.two_level(1e8, t1=0), "t1 must be positive"),
        (lambda: lf.Qubit.fluxonium(4.92e9, 0.88, 0.5), "EJ must be in GHz.*mean 4.92"),
        (lambda: lf.Qubit.fluxonium(*DELFT, flux=np.pi), "flux quanta"),
        (lambda: lf.Qubit.fluxonium(*DELFT, drive="voltage"), "drive must be one of"),
        (lambda: lf.Qubit.fluxonium(*DELFT, levels=200), "levels must be between 2 and 24"),
        (lambda: lf.Qubit([0, 0.1], [[0, 1], [1, 0]]), "must be in Hz"),
        (lambda: lf.Qubit([0, 1e8], [[0, 1], [2, 0]]), "must be Hermitian"),
        (lambda: lf.Qubit([0, 1e8], [[0, np.nan], [1, 0]]), "must be finite"),
        (lambda: lf.Qubit([0, 1e8], [[1, 0], [0, 1]]), "must couple levels 0 and 1"),
        (lambda: lf.Qubit([0, 1e8], np.ones((3, 3))), r"shape \(2, 2\)"),
        (lambda: lf.Qubit([0, 2e8, 1e8], np.ones((3, 3))), "ascending"),
        (lambda: lf.Qubit.from_scqubits("fluxonium"), "obj must be a scqubits"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
