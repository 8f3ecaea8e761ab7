"""What MkDocs needs from us: the list of public names, links to them, and typeset equations."""

import html
import re
from types import ModuleType

from latex2mathml.converter import convert
from mkdocs.utils import get_relative_url

import qiskit_lowfreq as lf
from qiskit_lowfreq.backend.batch import LabSequence
from qiskit_lowfreq.calibration.preview import Preview
from qiskit_lowfreq.design.sweeps.budgets import BudgetSweep, ErrorBudget, GateBudget
from qiskit_lowfreq.design.sweeps.grids import GateErrorMap, PhaseErrorMap
from qiskit_lowfreq.experiments.learning.line_fit import LineFit

RESULTS = [
    ErrorBudget,
    GateBudget,
    BudgetSweep,
    PhaseErrorMap,
    GateErrorMap,
    LineFit,
    Preview,
    LabSequence,
]
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
TIGHT = re.compile(r"<mo([^>]*>&#x000(?:7C|2F);)")  # Bars and slashes.
# Inline code, but not where it already is in a link, a heading or a block of code.
CODE = re.compile(r"<(a|pre|h\d)\b.*?</\1>|<code>([\w.]+)(?:\(\))?</code>", re.DOTALL)


def sections(module=lf, title="lf"):
    """Each public module's title, and its functions and classes by name."""
    members = {name: getattr(module, name) for name in module.__all__}
    modules = {name: each for name, each in members.items() if isinstance(each, ModuleType)}
    yield title, {name: each for name, each in members.items() if name not in modules}
    for name, each in modules.items():
        yield from sections(each, f"{title}.{name}")


def path_of(member):
    return f"{member.__module__}.{member.__qualname__}"


SECTIONS = {title: members for title, members in sections() if members}
SECTIONS["What they return"] = {kind.__name__: kind for kind in RESULTS}
PLAIN_WORDS = {"backend", "channels", "experiment", "program", "pulse", "samples", "schedule"}
ANCHORS = {}
for title, members in SECTIONS.items():
    for name, member in members.items():
        spellings = {name, f"{title}.{name}", f"{title.split('.')[-1]}.{name}"} - PLAIN_WORDS
        ANCHORS.update(dict.fromkeys(spellings, path_of(member)))


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri != "reference.md":
        return markdown
    parts = [markdown]
    for title, members in SECTIONS.items():
        parts.append(f"## {title}")
        for member in members.values():
            # A backend's own base class holds set_gates and schedule.
            inherited = "[gate_sets, set_gates, schedule]" if "Backend" in path_of(member) else "no"
            parts.append(f"::: {path_of(member)}\n    options: {{inherited_members: {inherited}}}")
    return "\n\n".join(parts)


def on_page_content(content, page, **_):
    def typeset(match):
        display = "block" if match[1] == "div" else "inline"
        # Browsers put no space after a function's name, so that sin c would read as sinc.
        latex = re.sub(r"\\(sin|cos)\b", r"\\,\\\1\\,", html.unescape(match[2]))
        return TIGHT.sub(r'<mo lspace="0" rspace="0"\1', convert(latex, display=display))

    def linked(match):
        if match[2] not in ANCHORS:
            return match[0]
        reference = get_relative_url("reference.html", page.url)
        return f'<a href="{reference}#{ANCHORS[match[2]]}">{match[0]}</a>'

    return CODE.sub(linked, EQUATION.sub(typeset, content))
