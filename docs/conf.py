"""Sphinx's settings for the manual, which `make docs` builds. Our extensions are in _extensions."""

import sys
from pathlib import Path

from qiskit_lowfreq import __version__

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "qiskit-lowfreq"
release = __version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "api_pages",
    "code_links",
    "equations",
    "notebooks",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes_action = "D"  # Dashes only, since a reader may copy "auto" into code.

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 900  # Seconds for each cell.
nb_merge_streams = True
nb_ipywidgets_js = {}  # The default loads scripts from the internet.

default_role = "literal"  # In a docstring, `name` is code, as it is in Markdown.
autodoc_default_options = {"members": True, "inherited-members": True}
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # api_pages.py adds the annotations as the source spells them.
napoleon_attr_annotations = False  # The class's signature gives the types.
napoleon_numpy_docstring = False
python_maximum_signature_line_length = 80
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False
copybutton_exclude = ".linenos, .gp, .go"  # Leave out prompts and what was printed.
copybutton_selector = "div:not(.highlight-text, .output) > div.highlight > pre"
