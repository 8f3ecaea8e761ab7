"""The code in the README, the manual, the docstrings and the examples."""

import doctest
import importlib.util
import pkgutil
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile

import qiskit_lowfreq as lf
from tests.reference import needs_dynamics

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"(?:<!-- needs (\w+) -->\n)?```python\n(.*?)```", re.DOTALL)


@pytest.fixture(autouse=True)
def scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pages_with_code():
    for page in PAGES:
        if BLOCK.search(page.read_text()):
            is_slow = page.parent.name == "tutorials" and page.stem != "first-circuit"
            yield pytest.param(page, id=page.name, marks=[pytest.mark.long] * is_slow)


@pytest.mark.parametrize("page", pages_with_code())
def test_a_pages_code_runs(page):
    names = {}
    for needed, code in BLOCK.findall(page.read_text()):
        if not needed or importlib.util.find_spec(needed):
            exec(compile(code, str(page), "exec"), names)
    assert names["lf"] is lf
    for picture in re.findall(r"\(\.\./images/(.*?)\)", page.read_text()):
        assert Path(picture).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", line).replace(" ", "-") for line in headings}


def test_the_docstrings_examples():
    names = {"lf": lf, "np": np, "QuantumCircuit": QuantumCircuit, "transpile": transpile}
    results = [
        doctest.testmod(
            importlib.import_module(module.name), extraglobs=names, optionflags=doctest.ELLIPSIS
        )
        for module in pkgutil.walk_packages(lf.__path__, "qiskit_lowfreq.")
    ]
    assert (
        sum(result.failed for result in results) == 0 < sum(result.attempted for result in results)
    )


@pytest.mark.parametrize(
    ("name", "pictures", "says"),
    [
        ("quickstart", 1, r"\ncorrected +1\.2e-08"),
        pytest.param(
            "qiskit_dynamics_solver", 0, r"e-06 after it\n.*\(2\.\d.*e-04", marks=needs_dynamics
        ),
        ("aer_noise_model", 0, r"0\.06\d+ at pulse level"),
        pytest.param(
            "converter", 0, r"shaped.*\| 2\.0e-03 .*\| \d\.\de-08", marks=pytest.mark.long
        ),
        pytest.param(
            "measured_data --quick", 1, r"main contours 0\.00[4-7]", marks=pytest.mark.long
        ),
        pytest.param("calibration --quick", 3, r"mean 5\.7\de-07", marks=pytest.mark.long),
        pytest.param("phase_resolved --quick", 1, r"X \d\.\de-1[12]", marks=pytest.mark.long),
        pytest.param("paper_figures --quick", 7, r"P3 coherent +5\.7e-07", marks=pytest.mark.long),
    ],
)
def test_an_example_runs(name, pictures, says, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", name.split())
    runpy.run_path(str(ROOT / "examples" / f"{sys.argv[0]}.py"), run_name="__main__")
    assert re.search(says, capsys.readouterr().out)
    assert len(list(Path().glob("output/*.png"))) == pictures
