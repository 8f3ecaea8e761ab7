"""Typesets equations as MathML, which browsers draw by themselves. MathJax needs the internet."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

logger = logging.getLogger(__name__)

FUNCTION = re.compile(r"\\(?:sin|cos|tan|exp|ln|log)(?![a-zA-Z])")
# Patterns in the converter's MathML, and what makes browsers draw them as TeX would.
REPAIRS = {
    # The bar of a ket, and a slash, have no space around them.
    r"<mo([^>]*>&#x000(?:7C|2F);)": r'<mo lspace="0" rspace="0"\1',
    # Nor has a minus sign after an opening bracket.
    r"(&#x00028;</mo>)<mo>(?=&#x02212;)": r'\1<mo form="prefix">',
    # A dot over a letter keeps its full size.
    r"<mover>": '<mover accent="true">',
    # A prime is raised already.
    r"<msup>(<mi>[^<]*</mi>)(<mi>&#x02032;</mi>)</msup>": r"<mrow>\1\2</mrow>",
}


def mathml(node, display):
    latex = node.astext().replace("{aligned}", "{split}")
    if "&" in latex and r"\begin" not in latex:
        # Sphinx lets a docstring align its lines without naming an environment.
        latex = rf"\begin{{split}}{latex}\end{{split}}"
    # Browsers put no space around a function's name, so that sin c would read as sinc.
    latex = FUNCTION.sub(spaced_function, latex)
    markup = convert(latex, display=display)
    if unknown := re.findall(r"\\[a-zA-Z]+", markup):
        logger.warning("the equation uses unknown commands: %s", unknown, location=node)
    for pattern, replacement in REPAIRS.items():
        markup = re.sub(pattern, replacement, markup)
    return markup


def spaced_function(match):
    takes_bracket_or_power = match.string.startswith(("(", "^", "_", r"\left"), match.end())
    return rf"\,{match[0]}" if takes_bracket_or_power else rf"\,{match[0]}\,"


def visit_inline(translator, node):
    translator.body.append(mathml(node, "inline"))
    raise nodes.SkipNode


def visit_block(translator, node):
    translator.body.append(translator.starttag(node, "div", CLASS="equation"))
    translator.body.append(mathml(node, "block") + "</div>")
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (visit_inline, None), (visit_block, None))
