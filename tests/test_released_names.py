"""Programs written against a release keep working: its names, arguments and module paths stay."""

import inspect
import json
from importlib import import_module
from pkgutil import resolve_name

import pytest

from qiskit_lowfreq._aliases import MOVED_MODULES, RENAMED_CLASSES
from tests.reference import DATA

RELEASES = {"0.1": DATA / "released"} | {
    name: DATA / "released" / name for name in ("0.2", "a11e8cd")
}
API = {
    (release, name): description
    for release, directory in RELEASES.items()
    for name, description in json.loads((directory / "api.json").read_text()).items()
}
HOMES = json.loads((RELEASES["0.2"] / "homes.json").read_text())


def check_arguments(function, released):
    """Each released argument keeps its place, its name and its default; new ones are optional."""
    current = dict(inspect.signature(function).parameters)
    places = list(current)
    for place, description in enumerate(released):
        name, kind, default = description.split(" ", 2)
        if kind.startswith("VAR"):
            assert any(each.kind.name == kind for each in current.values())
            continue
        parameter = current.pop(name)
        if kind == "POSITIONAL_OR_KEYWORD":
            assert (parameter.kind.name, places[place]) == (kind, name)
        assert not default or repr(parameter.default) == default
    for new in current.values():
        assert new.default is not new.empty or new.kind.name.startswith("VAR")


@pytest.mark.parametrize(("release", "name"), API)
def test_a_released_name_keeps_its_members_and_arguments(release, name):
    thing, released = resolve_name(name), API[release, name]
    if isinstance(released, list):
        check_arguments(thing, released)
        return
    for member, arguments in released.items():
        assert hasattr(thing, member) or member in thing.__dataclass_fields__
        if arguments:
            check_arguments(getattr(thing, member), arguments)


@pytest.mark.parametrize("name", HOMES)
def test_a_released_name_is_still_found_in_the_module_that_defined_it(name):
    assert resolve_name(HOMES[name]) is resolve_name(name)


@pytest.mark.parametrize("old", MOVED_MODULES)
def test_an_old_module_path_gives_the_contents_of_the_new_one(old):
    alias = import_module(f"qiskit_lowfreq.{old}")
    home = import_module(f"qiskit_lowfreq.{MOVED_MODULES[old]}")
    assert alias.__spec__.origin is None, "a real module hides this alias"
    names = [name for name in vars(home) if name[:2] != "__" and name not in RENAMED_CLASSES]
    assert names
    for name in names:
        assert getattr(alias, name) is getattr(home, name)


@pytest.mark.parametrize("old", RENAMED_CLASSES)
def test_a_renamed_class_is_found_by_its_old_name(old):
    aliases = [import_module(f"qiskit_lowfreq.{path}") for path in MOVED_MODULES]
    assert any(inspect.isclass(getattr(alias, old, None)) for alias in aliases)
