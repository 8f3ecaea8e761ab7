import numpy as np
import pytest

import qiskit_lowfreq as lf

FREQUENCIES = np.linspace(1e6, 1e9, 101)
UNITS = {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
ROW = "0 0 0.5 0 0.2 0 0 0"
VERSION_1 = f"# GHz S RI R 50\n0.1 {ROW}\n0.2 {ROW}\n"


def network(count=2):
    """S matrices whose entries all differ, behind a delay."""
    entries = np.linspace(0.1, 0.9, count**2).reshape(count, count) / count
    return entries * np.exp(-2j * np.pi * FREQUENCIES * 2e-9)[:, None, None]


def data(entries, form="RI", unit="GHz", pairs_a_line=4):
    text = ""
    for frequency, row in zip(FREQUENCIES, entries.reshape(len(FREQUENCIES), -1), strict=True):
        first = {"RI": row.real, "MA": abs(row), "DB": 20 * np.log10(abs(row))}[form]
        second = row.imag if form == "RI" else np.degrees(np.angle(row))
        pairs = [f"{a:.17g} {b:.17g}" for a, b in zip(first, second, strict=True)]
        lines = [" ".join(pairs[k : k + pairs_a_line]) for k in range(0, len(pairs), pairs_a_line)]
        text += f"{frequency / UNITS[unit]:.17g} " + "\n".join(lines) + "\n"
    return text


def version_2(entries, *keywords, count=2, options="# S RI", order="12_21", tail=""):
    head = ["[Version] 2.1", options, f"[Number of Ports] {count}"]
    head += [f"[Two-Port Data Order] {order}"] * (count == 2)
    head += [f"[Number of Frequencies] {len(FREQUENCIES)}", *keywords, "[Network Data]\n"]
    return "\n".join(head) + data(entries, pairs_a_line=3) + tail + "[End]\n"


@pytest.fixture
def read(tmp_path):
    def response(text, name="line.s2p", encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return lf.DriveLine.from_touchstone(tmp_path / name, **options).response(FREQUENCIES)

    return response


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("form", ["RI", "MA", "DB"])
def test_every_unit_and_format(read, unit, form):
    s = network()
    text = f"! A line\n# {unit} S {form} R 50\n" + data(s.transpose(0, 2, 1), form, unit)
    assert read(text) == pytest.approx(s[:, 1, 0])
    assert read(text, ports=(2, 1)) == pytest.approx(s[:, 0, 1])


@pytest.mark.parametrize(
    ("options", "form", "unit"),
    [
        ("#", "MA", "GHz"),
        ("#ri", "RI", "GHz"),
        ("# Hz S RI R", "RI", "Hz"),
        ("# R MHz DB", "DB", "MHz"),
        ("# R 75 db S hz ! reordered", "DB", "Hz"),
        ("# MHz S MA R 50 75", "MA", "MHz"),
        ("# MHz\n# Hz RI", "MA", "MHz"),
    ],
)
def test_the_option_line_has_defaults_and_no_order(read, options, form, unit):
    s = network()
    assert read(f"{options}\n" + data(s.transpose(0, 2, 1), form, unit)) == pytest.approx(
        s[:, 1, 0]
    )


def converted(s, parameter, resistances):
    """The textbook's Z, Y, H or G matrices, in ohms and siemens."""
    root = np.diag(np.sqrt(resistances))
    z = root @ (np.eye(2) + s) @ np.linalg.inv(np.eye(2) - s) @ root
    rows = [[np.linalg.det(z), z[:, 0, 1]], [-z[:, 1, 0], np.ones(len(z))]]
    h = np.moveaxis(np.array(rows) / z[:, 1, 1], -1, 0)
    return {"Z": z, "Y": np.linalg.inv(z), "H": h, "G": np.linalg.inv(h)}[parameter]


@pytest.mark.parametrize("parameter", "ZYHG")
def test_other_parameters_are_normalised_in_version_1_only(read, parameter):
    s = network()
    options = f"# {parameter} RI R 75"
    normalised = converted(s, parameter, [1, 1]).transpose(0, 2, 1)
    files = [
        f"{options}\n{data(normalised)}",
        version_2(converted(s, parameter, [75, 75]), options=options),
        version_2(converted(s, parameter, [50, 20]), "[Reference] 50\n20", options=options),
    ]
    for text in files:
        assert read(text) == pytest.approx(s[:, 1, 0])


@pytest.mark.parametrize("order", ["12_21", "21_12"])
def test_data_orders_and_triangles(read, order):
    s = network()
    full = s if order == "12_21" else s.transpose(0, 2, 1)
    assert read(version_2(full, order=order)) == pytest.approx(s[:, 1, 0])
    triangle = s[:, [0, 1, 1], [0, 0, 1]]
    for layout in ("Upper", "Lower"):
        text = version_2(triangle, f"[Matrix Format] {layout}", order=order)
        assert read(text, "line.ts") == pytest.approx(s[:, 1, 0])


def test_noise_data_and_information_are_skipped(read):
    s = network()
    noise = "1 0.7 0.64 69 0.38\n2 2.7 0.46 -33 0.4\n"  # It may start at the last frequency.
    assert read("# RI\n" + data(s.transpose(0, 2, 1)) + noise) == pytest.approx(s[:, 1, 0])
    information = "[Begin Information]\n[Maker] Us\n# 3 cables\n[End Information]"
    text = version_2(
        s, "[Number of Noise Frequencies] 2", information, tail=f"[Noise Data]\n{noise}"
    )
    assert read(text) == pytest.approx(s[:, 1, 0])


def test_a_perfect_match_in_decibels(read):
    rows = "".join(f"{f} -inf 0 -20 0 -20 0 -Inf 0\n" for f in FREQUENCIES)
    assert read(f"# Hz DB\n{rows}") == pytest.approx(0.1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, newline):
    text = "! 20 \N{DEGREE SIGN}C\f 3 dB\n" + version_2(network()).replace(" ", "\t")
    assert read(text.replace("\n", newline), "a.txt", encoding) == pytest.approx(network()[:, 1, 0])


@pytest.mark.parametrize("count", [3, 4, 5])
def test_ports_are_picked_from_a_larger_network(read, count):
    s = network(count)
    rows, columns = np.tril_indices(count)
    upper = np.triu_indices(count)
    files = {
        f"a.s{count}p": "# RI\n" + data(s),
        "a.txt": "# RI\n" + data(s),
        "full.ts": version_2(s, count=count),
        "lower.ts": version_2(s[:, rows, columns], "[Matrix Format] Lower", count=count),
        "upper.ts": version_2(s[:, upper[1], upper[0]], "[Matrix Format] Upper", count=count),
    }
    for name, text in files.items():
        assert read(text, name, ports=(1, 3)) == pytest.approx(s[:, 2, 0])
        with pytest.raises(ValueError, match=f"among its {count} ports"):
            read(text, name)


@pytest.mark.parametrize("count", [2, 5])
def test_files_that_scikit_rf_writes(tmp_path, count):
    skrf = pytest.importorskip("skrf")
    s = network(count)
    path = tmp_path / f"line.s{count}p"
    skrf.Network(frequency=skrf.Frequency.from_f(FREQUENCIES, unit="Hz"), s=s).write_touchstone(
        path
    )
    line = lf.DriveLine.from_touchstone(path, ports=(1, count))
    assert line.response(FREQUENCIES) == pytest.approx(s[:, -1, 0])


GOOD = version_2(network())
REFUSALS = {
    "must state its units": f"1 {ROW}\n",
    "must hold network data": "# GHz\n",
    "option line must name .* got 'thz'": VERSION_1.replace("GHz", "THz"),
    "option line must name .* got 'mhz'": VERSION_1.replace("GHz", "GHz MHz"),
    "line 2 must hold numbers only, got '0,5'": VERSION_1.replace("0.5", "0,5"),
    "must be finite": VERSION_1.replace("0.5", "-inf"),
    "must have 9 numbers .* got 5 from line 4": VERSION_1 + "0.3 0 0 0.5 0\n",
    "must have 9 numbers .* got 3 from line 2": "#\n1 0 0\n2 0 0\n3 0 0\n",
    "noise data must have 5": VERSION_1 + f"0.1 1 1 1 1\n0.3 {ROW}\n",
    "must ascend without repeats, got 0.2 after 0.2": VERSION_1 + f"0.2 {ROW}\n",
    "must describe two ports": version_2(network(1), count=1),
    "2.0 or 2.1, got '3.0'": GOOD.replace("] 2.1", "] 3.0"),
    "12_21 or 21_12, got none": GOOD.replace("[Two-Port Data Order] 12_21", ""),
    "for each of 102 frequencies": GOOD.replace("] 101", "] 102"),
    "must be single-ended": version_2(network(), "[Mixed-Mode Order] D1,2 C1,2"),
    "must hold a known keyword": version_2(network(), "[Binary] 32-Bit"),
    "must appear only once": version_2(network(), "[Number of Ports] 2"),
    "one positive resistance": version_2(network(), "[Reference] 50", options="# Z RI"),
}


@pytest.mark.parametrize("says", REFUSALS)
def test_a_bad_file_is_refused_with_the_cause(read, says):
    with pytest.raises(ValueError, match=says):
        read(REFUSALS[says])


@pytest.mark.parametrize("ports", [(0, 1), (1, 3), (1, 1), 2, "21", (1, 2, 3)])
def test_bad_ports_are_refused(read, ports):
    with pytest.raises(ValueError, match="ports must be"):
        read(GOOD, ports=ports)
