"""The code and the links in the README and the manual, the docstrings' code, and the examples.

CONTRIBUTING.md says how a page is written. To check one page, use `-k` with its name, such as
`-k design-gates`.
"""

import doctest
import importlib.util
import inspect
import pkgutil
import re
import runpy
import sys
from contextlib import nullcontext
from pathlib import Path
from textwrap import dedent
from typing import NamedTuple

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile

import qiskit_lowfreq as lf
from tests.reference import needs_dynamics

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
FENCE = re.compile(
    r"^(?: *<!-- needs (?P<needs>\w+) -->\n)?"
    r"(?P<fence> *`{3,})(?P<language>[^\s`]*)[^\n]*\n(?P<body>.*?)^(?P=fence)$",
    re.DOTALL | re.MULTILINE,
)
HEADING = re.compile(r"^#+ (.*)", re.MULTILINE)
CELL_OPTIONS = re.compile(r"\A(?:---\n.*?\n---\n|(?::[^\n]*\n)+)", re.DOTALL)
# The docstrings whose examples need an extra. Qiskit Pulse comes with the Qiskit 1.3 of "dynamics".
EXAMPLE_NEEDS = {
    "export.openqasm.defcals": "openpulse",
    "export.qiskit_pulse.LowerToCalibrations": "qiskit_dynamics",
    "export.qiskit_pulse.gate_blocks": "qiskit_dynamics",
    "export.qiskit_pulse.schedule_block": "qiskit_dynamics",
    "export.stock_dynamics.dynamics_backend": "qiskit_dynamics",
    "instruments._laboneq.sample_grid": "laboneq",
    "instruments.qblox.emulate": "q1simulator",
    "instruments.zurich.EmulatedSession": "laboneq",
    "instruments.zurich.backend": "laboneq",
    "instruments.zurich.experiment": "laboneq",
}


class Block(NamedTuple):
    code: str  # Padded with empty lines, so that a traceback gives the line of the page.
    needs: str | None
    output: str | None


def code_blocks(text):
    """A page's code. Its output is the next fenced block, if that is text in the same section."""
    fences = list(FENCE.finditer(text))
    for fence, following in zip(fences, [*fences[1:], None], strict=False):
        if fence["language"] not in ("python", "{code-cell}"):
            continue
        output = None
        if fence["language"] == "python" and following and following["language"] == "text":
            between = text[fence.end() : following.start()]
            if not HEADING.search(between):
                output = dedent(following["body"])
        code = CELL_OPTIONS.sub("", dedent(fence["body"]))
        lines_before = text.count("\n", 0, fence.end("body")) - code.count("\n")
        yield Block("\n" * lines_before + code, fence["needs"], output)


def is_same_output(shown, printed):
    """Whether two texts agree but for spaces at the ends of lines. `...` matches anything."""
    shown, printed = (re.sub(r" +$", "", text, flags=re.MULTILINE) for text in (shown, printed))
    pattern = ".*".join(re.escape(part) for part in re.split(r"\.{3}(?!\.)", shown.strip("\n")))
    return re.fullmatch(pattern, printed.strip("\n"), re.DOTALL) is not None


def run_page(page, capsys):
    names = {"__name__": "__main__"}
    for block in code_blocks(page.read_text()):
        if block.needs and not importlib.util.find_spec(block.needs):
            continue
        exec(compile(block.code, str(page), "exec"), names)
        printed = dedent(capsys.readouterr().out)  # As the output that the page shows is.
        if block.output is not None and not is_same_output(block.output, printed):
            last_line = block.code.count("\n")
            pytest.fail(
                f"The block that ends at {page.name}:{last_line} printed\n\n{printed}\n"
                f"but the page shows\n\n{block.output}",
                pytrace=False,
            )


def name_of(page):
    return page.relative_to(ROOT).with_suffix("").as_posix().removeprefix("docs/")


def pages_with_code():
    for page in PAGES:
        text = page.read_text()
        blocks = list(code_blocks(text))
        is_later_tutorial = page.parent.name == "tutorials" and page.stem != "first-circuit"
        is_long = is_later_tutorial or text.startswith("<!-- long -->")
        marks = [pytest.mark.long] if is_long else []
        needs = {block.needs for block in blocks}
        if needs - {"qiskit_dynamics"}:
            yield pytest.param(page, id=name_of(page), marks=marks)
        if "qiskit_dynamics" in needs:
            yield pytest.param(page, id=f"{name_of(page)}+dynamics", marks=[*marks, needs_dynamics])


def prose_of(page):
    return FENCE.sub("", page.read_text())


def anchors_of(page):
    """The anchors that GitHub and MyST give to a page's headings."""
    headings = HEADING.findall(prose_of(page).lower())
    return {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}


@pytest.fixture(autouse=True)
def scratch_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", pages_with_code())
def test_a_pages_code_prints_what_it_shows(page, capsys):
    run_page(page, capsys)
    if page.parent.name == "how-to":
        for picture in re.findall(r"\(\.\./images/(.*?)\)", prose_of(page)):
            assert Path(picture).exists(), f"the page shows {picture}, but does not save it"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_pages_links_lead_somewhere(page):
    prose = re.sub(r"`[^`]*`|\$\$.*?\$\$|\$[^$\n]*\$", "", prose_of(page), flags=re.DOTALL)
    broken = []
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        if not target.exists():
            broken.append(path)
        elif anchor and anchor not in anchors_of(target):
            broken.append(f"{path}#{anchor}")
    assert not broken, ", ".join(broken)


@pytest.mark.parametrize(
    ("shown", "agrees"),
    [
        ("error 1.25e-07", True),
        ("error 1....e-07", True),
        ("error 1.2...e-08", False),
        ("e", False),
    ],
)
def test_stale_output_is_noticed(shown, agrees, capsys):
    page = Path("page.md")
    page.write_text(
        f"```python\nprint('error 1.25e-07')\n```\n\nIt prints:\n\n```text\n{shown}\n```\n"
    )
    with nullcontext() if agrees else pytest.raises(pytest.fail.Exception, match="md:2"):
        run_page(page, capsys)


def docstring_examples():
    names = {"lf": lf, "np": np, "QuantumCircuit": QuantumCircuit, "transpile": transpile}
    for found in pkgutil.walk_packages(lf.__path__, "qiskit_lowfreq."):
        module = importlib.import_module(found.name)
        yield from doctest.DocTestFinder().find(module, extraglobs=names)


@pytest.mark.parametrize(
    "needs",
    [
        None,
        "openpulse",
        "laboneq",
        "q1simulator",
        pytest.param("qiskit_dynamics", marks=needs_dynamics),
    ],
)
def test_the_docstrings_examples(needs):
    if needs and not importlib.util.find_spec(needs):
        pytest.skip(f"needs {needs}")
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for example in docstring_examples():
        if EXAMPLE_NEEDS.get(example.name.removeprefix("qiskit_lowfreq.")) == needs:
            runner.run(example)
    assert runner.failures == 0 < runner.tries


def reference_entries():
    """Each function and class that docs/reference lists."""
    for page in sorted(ROOT.glob("docs/reference/*.md")):
        for module, name in re.findall(r"\.\. auto\w+:: (\S+)\.(\w+)", page.read_text()):
            yield getattr(pkgutil.resolve_name(module), name)


def public_functions(entry):
    """A function itself, or those public methods of a class that we wrote and the manual shows."""
    if not inspect.isclass(entry):
        return [entry]
    return [
        method
        for name, method in inspect.getmembers(entry, inspect.isroutine)
        if not name.startswith("_")
        and (getattr(method, "__module__", None) or "").startswith("qiskit_lowfreq")
        and ":meta private:" not in (method.__doc__ or "")
    ]


def test_the_reference_has_an_example_for_each_name_and_says_what_is_returned():
    entries = list(reference_entries())
    assert lf.Qubit in entries
    missing = []
    for entry in entries:
        if not doctest.DocTestParser().get_examples(entry.__doc__):
            missing.append(f"{entry.__qualname__} has no example")
        for function in public_functions(entry):
            returned = inspect.signature(function).return_annotation
            says_so = re.search(r"\n *(Returns|Yields):", function.__doc__ or "")
            if returned not in (None, "None", "NoReturn") and not says_so:
                missing.append(f"{function.__qualname__} has no Returns")
    assert not missing, "\n".join(missing)


@pytest.mark.parametrize(
    ("name", "pictures", "says"),
    [
        ("quickstart", 1, r"\ncorrected +1\.2e-08"),
        pytest.param(
            "qiskit_dynamics_solver", 0, r"e-06 after it\n.*\(2\.\d.*e-04", marks=needs_dynamics
        ),
        ("aer_noise_model", 0, r"0\.06\d+ at pulse level"),
        pytest.param(
            "converter", 0, r"shaped.*\| 2\.1e-03 .*\| \d\.\de-08", marks=pytest.mark.long
        ),
        pytest.param(
            "measured_data --quick", 1, r"main contours 0\.00[4-7]", marks=pytest.mark.long
        ),
        pytest.param("choose_a_device --quick", 1, r"\nflux = 0\.5: ", marks=pytest.mark.long),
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
