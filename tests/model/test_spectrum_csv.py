"""Spectra in CSV files: the forms that labs save, and the files that must be refused."""

import numpy as np
import pandas as pd
import pytest
import scqubits

import qiskit_lowfreq as lf
from qiskit_lowfreq.model.spectrum.csv_file import read_spectrum

BIAS = [-0.25, 0.5, 1.75]
HERTZ = [4.5125e9, 0.099e9, 3.25e9]
ROWS = "-0.25,4.5125\n0.5,0.099\n1.75,3.25\n"
PLAIN = "bias,frequency (GHz)\n" + ROWS


@pytest.fixture
def read(tmp_path):
    def read_text(text, encoding="utf-8", **options):
        path = tmp_path / "spectrum.csv"
        path.write_bytes(text.encode(encoding))
        return read_spectrum(path, **options)

    return read_text


def assert_points(spectrum, transitions=None):
    np.testing.assert_array_equal(spectrum.bias, BIAS)
    np.testing.assert_allclose(spectrum.frequencies, HERTZ, rtol=1e-15)
    assert spectrum.transitions == transitions


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        *(PLAIN.replace(",", separator) for separator in [";", "\t", "|", " ", "   ", " , "]),
        *(PLAIN.replace(",", separator).replace(".", ",") for separator in ";\t "),
        *(PLAIN.replace("\n", ending) for ending in ["\r\n", "\r", "\n\n", ",\n"]),
        PLAIN.replace("-", "\N{MINUS SIGN}"),
        "# Cooldown 3, 12 mK\n" + PLAIN + "# 1,2\n",
        "Sample,7\nPower,-30,averages,1000\n\n" + PLAIN,
        "# made by savetxt\n# " + PLAIN,
        "# bias, frequency (GHz)\n" + ROWS.replace(",", " "),
        "Current,Frequency\nmA,GHz\n" + ROWS,
        "x,freq_ghz\n" + ROWS,
        PLAIN + "2.0,\n2.5,NaN\n,4.0\n,\n3.0\n",
        PLAIN.replace("0.5,", "bias,frequency (GHz)\n0.5,"),
        'bias,f/MHz\n-0.25,"4,512.5"\n0.5,99\n1.75,"3,250"\n',
        'bias,f [GHz]\n"-0,25","4,5125"\n"0,5","0,099"\n"1,75","3,25"\n',
        "frequency,flux\n4.5125e9,-0.25\n99E6,.5\n3250000000,+1.75\n",
    ],
)
def test_the_same_points_in_another_form(read, text):
    assert_points(read(text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(read, encoding):
    text = "I (µA),frequency (GHz)\n" + ROWS
    assert_points(read(text, encoding))
    assert_points(read(text, encoding, columns=["I (µA)", "frequency (GHz)"]))


def test_a_data_frame_with_its_index_and_other_columns(read):
    frame = pd.DataFrame(
        {
            "power (dBm)": [-30, -20, -25],
            "resonator frequency (GHz)": [7.1, 7.2, 7.3],
            "coil current (mA)": BIAS,
            "f01 error (MHz)": [1.0, 2.0, 1.5],
            "f01 (MHz)": np.divide(HERTZ, 1e6),
            "note": ["runs 3, 4", "", "two\nlines"],
        }
    )
    assert_points(read(frame.to_csv()), [(0, 1)] * 3)
    assert_points(read(frame.to_csv(sep=";", decimal=",")), [(0, 1)] * 3)


def test_a_data_frame_without_names(read):
    frame = pd.DataFrame(np.column_stack([BIAS, HERTZ]))
    assert_points(read(frame.to_csv(), columns=[1, 2]))
    assert_points(read(frame.to_csv(index=False), columns=[0, 1]))
    assert_points(read(ROWS, columns=[0, 1], unit="GHz"))


def test_a_column_for_each_transition_in_its_own_unit(read):
    spectrum = read("bias,f_01 (MHz),f₀₂ (GHz),f02/2 (GHz),f_ef_GHz\n1,99,,2,4.25\n2,,4.5,2,\n")
    np.testing.assert_array_equal(
        spectrum.frequencies, [[99e6, np.nan, 4.25e9], [np.nan, 4.5e9, np.nan]]
    )
    assert spectrum.transitions == [(0, 1), (0, 2), (1, 2)]


@pytest.mark.parametrize("label", ["f02", "02", "0-2", "0->2", '"(0, 2)"', "gf", "2→0"])
def test_a_column_of_labels(read, label):
    text = f"bias,f (GHz),transition\n-0.25,4.5125,{label}\n0,,01\n0.5,0.099,01\n1.75,3.25,\n"
    expected = [(0, 2), (0, 1), None]
    assert_points(read(text), expected)
    assert_points(read(text.replace("transition", "kind"), columns=[0, 1, "kind"]), expected)
    assert_points(read(text, columns=[0, 1]))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("bias,frequency\n" + ROWS, {}, "'frequency' must give its unit; pass unit="),
        (PLAIN, {"unit": "MHz"}, "unit must agree with the name of column"),
        (PLAIN, {"unit": "ghz"}, "unit must be one of 'Hz'"),
        (PLAIN, {"columns": ["I", 1]}, r"chosen from 'bias', 'frequency \(GHz\)', got 'I'"),
        (PLAIN, {"columns": [0, 0]}, "columns must list the bias and then other columns"),
        (ROWS, {}, "frequencies, got no candidate; pass columns=.*choosing from 0, 1"),
        ("flux,current,f01\n1,2,3\n2,3,4\n", {}, "bias, got the candidates 'flux', 'current'"),
        (",f01 (GHz)\n0,3\n1,4\n", {}, "bias, got no candidate"),
        (",power,f01 (GHz)\n0.1,1,3\n0.2,2,4\n", {}, "bias, got the candidates 0, 'power'"),
        ("bias,f01,freq\n1,2,3\n2,3,4\n", {}, "frequencies, got the candidates 'f01', 'freq'"),
        (PLAIN.replace("0.099", "0.099?"), {}, r"got '0.099\?' in line 3"),
        (PLAIN.replace("4.5125", "4.5x"), {}, "got '4.5x' in line 2"),
        (PLAIN.replace("0.099", "0"), {}, "got 0 GHz in line 3"),
        (PLAIN.replace("0.099", "99e6"), {}, "got 99e6 GHz in line 3"),
        (PLAIN.replace(".", ","), {}, "must have 2 cells, separated by ',', got 4 in line 2"),
        ("bias f01 f02\n1 2 3\n2 4\n3 4 5\n", {}, "must have 3 cells.*got 2 in line 3"),
        ("bias;f (MHz)\n1;4,512\n2;99\n", {}, "such as '4,512'; pass decimal="),
        ("bias;f (MHz)\n1;4.512\n2;99\n", {}, "such as '4.512'; pass decimal="),
        ("bias,f (GHz),label\n1,2,1\n2,3,2\n", {}, "must name two levels.*got '1' in line 2"),
        ("bias,f (GHz),label\n1,2,02/2\n2,3,01\n", {}, "got '02/2' in line 2"),
        ("", {}, "spectrum.csv: the file must have a row for each point"),
        ("PK\0\0", {}, "must be text"),
    ],
)
def test_an_unclear_file_is_refused(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.parametrize(("decimal", "hertz"), [(",", 4.512e6), (".", 4512e6)])
def test_a_given_decimal_mark(read, decimal, hertz):
    spectrum = read("bias;f (MHz)\n1;4,512\n2;99\n", decimal=decimal)
    np.testing.assert_allclose(spectrum.frequencies, [hertz, 99e6])


def test_a_file_is_fitted(tmp_path):
    bias = np.linspace(0.1, 1.2, 12)
    circuits = [scqubits.Fluxonium(4.0, 1.0, 0.9, flux=each / 2, cutoff=80) for each in bias]
    levels = np.array([circuit.eigenvals(3) for circuit in circuits])
    f01, f02 = (levels[:, 1:] - levels[:, :1]).T
    path = tmp_path / "spectrum.csv"
    pd.DataFrame({"f02": f02, "a": bias, "f01": f01}).to_csv(path, float_format="%.4f")

    fit = lf.fit_spectrum(path, unit="GHz")
    found = [fit.EJ.n, fit.EC.n, fit.EL.n, fit.half_flux.n, fit.period.n]
    np.testing.assert_allclose(found, [4.0, 1.0, 0.9, 1.0, 2.0], rtol=1e-3)


def test_the_arguments_of_files_and_of_arrays_do_not_mix():
    with pytest.raises(TypeError, match="a file takes no frequencies"):
        lf.fit_spectrum("spectrum.csv", "f01")
    with pytest.raises(TypeError, match="unit and decimal are for a file"):
        lf.fit_spectrum(BIAS, HERTZ, unit="GHz")
