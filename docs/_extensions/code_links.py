"""Links inline code that names a public object, such as `lf.calibrate`, to the reference."""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.util.nodes import make_refnode

NAME_OR_CALL = re.compile(r"([\w.]+)(?:\(.*\))?", re.DOTALL)
# The manual's usual names for instances, as in `backend.set_gates`.
INSTANCES = {"FluxoniumBackend": "backend", "GateSet": "gates", "Qubit": "qubit"}
# Each of these more often means a variable, an argument, or something of Qiskit's.
AMBIGUOUS = {
    *("backend", "channels", "experiment", "program", "pulse", "samples", "schedule"),
    *("InterleavedRB", "StandardRB", "backend.run"),
}
NEVER_LINKED = (nodes.reference, nodes.title, addnodes.desc_signature, addnodes.download_reference)


def spellings(full_name, kind):
    """The ways to write one object: lf.export.samples, export.samples and samples."""
    parts = full_name.split(".")
    is_member = kind in ("method", "property", "attribute")
    shortest = 2 if is_member else 1
    for length in range(shortest, len(parts) + 1):
        yield ".".join(parts[-length:])
    yield ".".join(["lf", *parts[1:]])
    if is_member and parts[-2] in INSTANCES:
        yield f"{INSTANCES[parts[-2]]}.{parts[-1]}"


def enclosing(node, kinds):
    """The node's ancestors of the given kinds, from the innermost outwards."""
    while (node := node.parent) is not None:
        if isinstance(node, kinds):
            yield node


def target_of(code, objects, by_spelling):
    """What inline code names, or None. In a docstring, arguments and members come first."""
    match = NAME_OR_CALL.fullmatch(code.astext())
    if not match or any(enclosing(code, NEVER_LINKED)):
        return None
    name = match[1]
    for description in enclosing(code, addnodes.desc):
        signature = description[0]
        parameters = signature.findall(addnodes.desc_parameter)
        if name in {parameter[0].astext() for parameter in parameters}:
            return None
        member = f"{signature['module']}.{signature['fullname']}.{name}"
        if member in objects:
            return objects[member]
    return by_spelling.get(name)


def objects_by_spelling(env):
    return {
        spelling: entry
        for full_name, entry in env.domains["py"].objects.items()
        for spelling in spellings(full_name, entry.objtype)
        if spelling not in AMBIGUOUS
    }


def link_code(app, doctree, page):
    objects, by_spelling = app.env.domains["py"].objects, objects_by_spelling(app.env)
    for code in list(doctree.findall(nodes.literal)):
        if target := target_of(code, objects, by_spelling):
            link = make_refnode(app.builder, page, target.docname, target.node_id, code.deepcopy())
            code.replace_self(link)


def link_annotation(app, env, reference, content):
    """Link a type in a signature, which Sphinx looks for in the function's own module only."""
    target = objects_by_spelling(env).get(reference["reftarget"])
    if reference.get("refdomain") != "py" or target is None:
        return None
    page = reference.get("refdoc", env.docname)
    return make_refnode(app.builder, page, target.docname, target.node_id, content)


def setup(app):
    app.connect("doctree-resolved", link_code)
    app.connect("missing-reference", link_annotation)
