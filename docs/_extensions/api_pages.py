"""Adapts autodoc to our docstrings, and warns if the reference lacks a public name or a result."""

import inspect
import re
import sys
from types import ModuleType

import numpy as np
from docutils import nodes
from sphinx import addnodes
from sphinx.util import logging

import qiskit_lowfreq as lf

logger = logging.getLogger(__name__)

PACKAGE = lf.__name__
# We define these only because Qiskit calls them.
QISKIT_HOOKS = {
    "base_class",
    "coupling_map",
    "get_scheduling_stage_plugin",
    "get_translation_stage_plugin",
    "max_circuits",
    "reverse_ops",
}
returned_names = set()  # Every word in the return annotations of what the reference shows.


class AsWritten(str):
    """Text that a signature prints without quotes."""

    def __repr__(self):
        return str(self)


def public_names(module=lf, prefix=PACKAGE):
    """The full name of each public function and class, such as qiskit_lowfreq.export.samples."""
    for name in module.__all__:
        member = getattr(module, name)
        if isinstance(member, ModuleType):
            yield from public_names(member, f"{prefix}.{name}")
        else:
            yield f"{prefix}.{name}"


def function_behind(member):
    """The function that defines a method, a property or a cached property."""
    for attribute in ("fget", "func", "__func__"):
        member = getattr(member, attribute, member)
    return member


def skip_member(app, what, name, member, skip, options):
    """Leave out all that a class inherits from Qiskit or from Python."""
    module = getattr(function_behind(member), "__module__", None) or ""
    if name in QISKIT_HOOKS or not module.startswith(PACKAGE):
        return True
    return None


def annotation_text(annotation):
    if annotation is inspect.Parameter.empty:
        return annotation
    text = getattr(annotation, "__forward_arg__", annotation)  # A NamedTuple wraps its strings.
    return AsWritten(text if isinstance(text, str) else inspect.formatannotation(text))


def write_signature(app, what, name, member, options, signature, returns):
    """The signature with its annotations as written. Autodoc would expand `Array` to a line."""
    if signature is None or what not in ("function", "method", "class", "exception"):
        return None
    is_class = inspect.isclass(member)
    try:
        found = inspect.signature(member)
    except ValueError:  # A warning has Python's built-in constructor.
        return "", None
    parameters = []
    for parameter in found.parameters.values():
        if parameter.name in ("self", "cls") or parameter.name.startswith("_"):
            continue
        default = parameter.default
        if isinstance(default, float) and abs(default) >= 1e6:
            default = AsWritten(np.format_float_scientific(default, trim="-", exp_digits=1))
        elif repr(default).startswith("<") and default is not parameter.empty:
            default = AsWritten("...")  # A dataclass's factory.
        annotation = annotation_text(parameter.annotation)
        parameters.append(parameter.replace(annotation=annotation, default=default))
    has_result = not is_class and found.return_annotation is not found.empty
    result = str(annotation_text(found.return_annotation)) if has_result else None
    return str(inspect.Signature(parameters)), result


def prepare_docstring(app, what, name, member, options, lines):
    """Keep Napoleon from reading a Returns section's words before a colon as a type."""
    for index, line in enumerate(lines[:-1]):
        if line in ("Returns:", "Yields:"):
            lines[index + 1] = "    : " + lines[index + 1].lstrip()
    annotations = getattr(function_behind(member), "__annotations__", {})
    returned_names.update(re.findall(r"\w+", str(annotations.get("return", ""))))


def shorten_module_names(app, doctree):
    """Show a public name as users type it, lf.Qubit, and a result's class without its module."""
    public = set(public_names())
    for signature in doctree.findall(addnodes.desc_signature):
        for prefix in list(signature.findall(addnodes.desc_addname)):
            module = signature["module"]
            is_public = f"{module}.{signature['fullname']}" in public
            prefix[:] = [nodes.Text(f"{module.replace(PACKAGE, 'lf')}." if is_public else "")]


def check_completeness(app, env):
    documented = env.domains["py"].objects
    for name in public_names():
        if name not in documented:
            logger.warning("the public name %s is on no page of docs/reference", name)
    our_classes = {
        name
        for module_name, module in list(sys.modules.items())
        if module_name.startswith(PACKAGE)
        for name, member in vars(module).items()
        if inspect.isclass(member) and member.__module__ == module_name
    }
    short_names = {name.rpartition(".")[2] for name in documented}
    for name in sorted((returned_names & our_classes) - short_names):
        logger.warning("the result class %s is on no page of docs/reference", name)


def setup(app):
    app.connect("autodoc-skip-member", skip_member, priority=400)
    app.connect("autodoc-process-signature", write_signature)
    app.connect("autodoc-process-docstring", prepare_docstring, priority=400)  # Before Napoleon.
    app.connect("doctree-read", shorten_module_names)
    app.connect("env-check-consistency", check_completeness)
