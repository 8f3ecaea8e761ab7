import json
import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qiskit_lowfreq as lf
from tests.reference import DATA

small = st.floats(-1e-9, 1e-9)
envelopes = st.one_of(
    st.just(lf.Envelope.sine_squared()),
    st.builds(lf.Envelope.gaussian, st.floats(0.1, 0.4)),
    st.builds(lf.Envelope.flat_top, st.floats(0.1, 0.5)),
    st.builds(
        lambda inner: lf.Envelope.from_samples([0, *(3 + z for z in inner), 0]),
        st.lists(st.complex_numbers(max_magnitude=1), min_size=2, max_size=5),
    ),
)
fixed = st.builds(
    lf.Pulse,
    st.floats(1e-8, 1e-6),
    st.floats(1e3, 5e7),
    small,
    st.floats(-1e7, 1e7),
    small,
    taper=st.floats(0, 1e-9),
    shape=st.lists(st.tuples(st.floats(-1, 1), st.floats(-1, 1)), max_size=3),
    envelope=envelopes,
)


def series(low, high):
    return st.lists(st.floats(low, high), min_size=3, max_size=3)


resolved = st.builds(
    lf.PhaseResolvedPulse,
    st.floats(1e-8, 1e-6),
    st.floats(0, 1e-9),
    st.sampled_from([np.pi, 2 * np.pi]),
    series(-1, 1),
    series(-1, 1),
    series(1e6, 1e7),
    series(-1e-9, 1e-9),
    st.tuples(series(-1, 1), series(-1, 1)),
    envelope=envelopes,
)
VERSION_1 = (DATA / "released" / "gate_set_v1.json").read_text()
IN_VERSION_1 = lf.GateSet(
    lf.Pulse(2e-8, 5e7, 8e-10, 1.25e7, 1e-9),
    lf.PhaseResolvedPulse(
        1e-8, 2e-9, np.pi, [0, 0.1, 0.2], [0, 0.3, 0.4], [5e7, 1e6, -1e6], [-1e-9, 0, 0],
        [[0, 0, 0], [0.5, 0, 0.25]],
    ),
    99e6,
)  # fmt: skip


@given(st.none() | fixed | resolved, fixed | resolved, st.floats(9e7, 1e9))
def test_a_round_trip_is_exact(tmp_path_factory, x, sx, frequency):
    gates, path = lf.GateSet(x, sx, frequency), tmp_path_factory.getbasetemp() / "gates.json"
    gates.save(path)
    assert lf.GateSet.load(path) == gates


def test_version_1_still_opens():
    assert lf.GateSet.load(DATA / "released" / "gate_set_v1.json") == IN_VERSION_1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_loads_as_editors_save_it(tmp_path, encoding):
    text = VERSION_1.replace("\n", "\r\n").replace("99000000.0", "99000000")
    assert text != VERSION_1.replace("\n", "\r\n")
    (tmp_path / "gates.json").write_bytes(text.encode(encoding))
    assert lf.GateSet.load(tmp_path / "gates.json") == IN_VERSION_1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (VERSION_1[:200], "truncated"),
        ("", "truncated"),
        ("[]", "JSON object"),
        (VERSION_1.replace('"version": 1', '"version": 5'), "version 5 is newer"),
        (VERSION_1.replace("chirp_s", "chirp_ns"), "unknown key 'chirp_ns'.*missing key 'chirp_s'"),
        (VERSION_1.replace('"chirp_s"', '"detuning_hz"'), "'detuning_hz' appears twice"),
        (VERSION_1.replace("2e-08", "20"), "in x, duration must be in seconds"),
        (VERSION_1.replace("12500000.0", "NaN"), "detuning must be finite"),
        (VERSION_1.replace("12500000.0", "true"), "detuning must be a real number"),
        (json.dumps({"a": 1}), "missing key 'format'"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, text, cause):
    (tmp_path / "broken.json").write_text(text)
    with pytest.raises(ValueError, match=f"broken.json: .*{cause}"):
        lf.GateSet.load(tmp_path / "broken.json")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("disk full")

    IN_VERSION_1.save(tmp_path / "gates.json")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="disk full"):
        lf.GateSet.rwa(1e8, 2e-8).save(tmp_path / "gates.json")
    assert lf.GateSet.load(tmp_path / "gates.json") == IN_VERSION_1
    assert os.listdir(tmp_path) == ["gates.json"]
