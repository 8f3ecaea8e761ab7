"""What a notebook shows, in a real kernel."""

import sys

import pytest

nbformat = pytest.importorskip("nbformat")
nbclient = pytest.importorskip("nbclient")

CELLS = {
    "import qiskit_lowfreq as lf; qubit = lf.Qubit.two_level(1e8, 1e-4, 1e-4); 0": "text/plain",
    "lf.plots.pulse(lf.Pulse(2e-8, 5e7), 1e8)": "image/png",
    "lf.error_budget(qubit)": "text/html",
    "lf.budget_sweep(qubit, [2e-8, 3e-8], progress=False)": "text/html",
    "backend = lf.FluxoniumBackend(qubit); backend.gate_sets[0]": "text/html",
    "(result := lf.calibrate(backend, 'P2', longest_sequence=4, progress=False))": "text/html",
    "result.plot()": "image/png",
    "result.data[0].figure(0)": "image/png",
}


@pytest.mark.long
def test_results_show_as_tables_and_figures_show_unprompted(monkeypatch, tmp_path):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in CELLS])
    client = nbclient.NotebookClient(notebook, timeout=300)
    client.km = client.create_kernel_manager()
    client.km.kernel_spec.argv[0] = sys.executable
    client.execute(cwd=tmp_path)
    for cell, kind in zip(notebook.cells, CELLS.values(), strict=True):
        (shown,) = [output.data for output in cell.outputs if "data" in output]
        assert kind in shown and (kind != "text/html" or "<table>" in shown[kind])
