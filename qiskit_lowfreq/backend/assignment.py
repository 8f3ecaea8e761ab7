"""Warns of assignments that look as if they changed a simulated device, but do not.

A device reads its arguments once, when it is made. Python would accept ``backend.line = ...``
silently, and the results would stay those of the old line.
"""

from __future__ import annotations

import inspect
import warnings


def warn_if_fixed(device: object, kind: type, name: str) -> None:
    """Warn if `name` is an argument of the class `kind` that is read only when one is made."""
    if name.startswith("_") or type(device) is not kind:  # A subclass may have a use for it.
        return
    if name in inspect.signature(kind).parameters:
        remedy = "call set_gates" if name == "gates" else f"make a new one with {name}=..."
        warnings.warn(f"assigning {name} does not change a {kind.__name__}; {remedy}", stacklevel=3)
