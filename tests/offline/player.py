"""Plays a job's folder as a lab's own software would. It does not import the package."""

import json

import numpy as np


def sequences(folder):
    """The samples and the shots of each sequence. Samples have a row for each channel."""
    job = json.loads((folder / "job.json").read_text())
    table, plays = (
        np.loadtxt(folder / name, int, delimiter=",", skiprows=1, ndmin=2)
        for name in ("sequences.csv", "plays.csv")
    )
    for number, length, shots in table:
        samples = np.zeros((job["channels"], length))
        for _, first, index in plays[plays[:, 0] == number]:
            waveform = np.loadtxt(folder / "waveforms" / f"{index}.csv", delimiter=",", ndmin=2)
            samples[:, first : first + len(waveform)] = waveform.T
        yield samples, int(shots)


def results_file(folder, suffix):
    return folder / (json.loads((folder / "job.json").read_text())["results"] + suffix)


def answer(folder, play, range_v):
    """Write the counts of `play(shares of full scale, shots)` into the folder."""
    rows = ["sequence,count_0,count_1"]
    for number, ((volts,), shots) in enumerate(sequences(folder)):
        assert np.abs(volts).max() <= range_v
        counts = play(volts / range_v, shots)
        rows.append(f"{number},{counts['0']},{counts['1']}")
    results_file(folder, ".csv").write_text("\n".join(rows) + "\n")
