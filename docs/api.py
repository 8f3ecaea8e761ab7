"""Prints docs/api.md from the docstrings."""

import inspect
from types import ModuleType

import qiskit_lowfreq as lf
from qiskit_lowfreq.design.budgets import BudgetSweep, ErrorBudget, GateBudget
from qiskit_lowfreq.design.grids import GateErrorMap, PhaseErrorMap

RESULTS = [ErrorBudget, GateBudget, BudgetSweep, PhaseErrorMap, GateErrorMap]


def signature(function):
    parameters = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if name not in ("self", "cls")
    ]
    return str(inspect.Signature(parameters))


def ours(thing):
    return getattr(thing, "__module__", "").startswith("qiskit_lowfreq")


def entry(name, thing, call=True):
    """A heading, then the call, the docstring and the members as plain text."""
    own_init = inspect.isclass(thing) and ours(thing.__init__)
    shown = call and (own_init or not inspect.isclass(thing))
    lines = [name + signature(thing.__init__ if own_init else thing), ""] if shown else []
    lines.append(inspect.getdoc(thing))
    members = {}
    for base in reversed(getattr(thing, "__mro__", [])):
        members |= vars(base) if ours(base) else {}
    for key, member in members.items():
        function = getattr(member, "fget", None) or getattr(member, "__func__", member)
        if not key.startswith("_") and inspect.isfunction(function):
            lines += ["", f".{key}{'' if isinstance(member, property) else signature(function)}"]
            lines += [f"    {line}".rstrip() for line in inspect.getdoc(function).splitlines()]
    return f"### {name}\n\n```text\n" + "\n".join(lines) + "\n```"


def page():
    public = {name: getattr(lf, name) for name in lf.__all__}
    modules = {name: thing for name, thing in public.items() if isinstance(thing, ModuleType)}
    parts = [
        "# API",
        "Generated from the docstrings by `make docs`. `lf` is `qiskit_lowfreq`.",
        "## Top level",
    ]
    parts += [entry(f"lf.{name}", thing) for name, thing in public.items() if name not in modules]
    for vendor in modules.pop("instruments").__all__:
        modules[f"instruments.{vendor}"] = getattr(lf.instruments, vendor)
    for prefix, module in modules.items():
        parts += [f"## lf.{prefix}", inspect.getdoc(module)]
        parts += [entry(f"lf.{prefix}.{name}", getattr(module, name)) for name in module.__all__]
    parts += ["## What they return", *(entry(kind.__name__, kind, call=False) for kind in RESULTS)]
    return "\n\n".join(parts)


if __name__ == "__main__":
    print(page())
