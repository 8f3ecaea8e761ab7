"""Makes the stock experiments of Qiskit Experiments call our backends directly.

By default they run through the sampler of qiskit-ibm-runtime. It drops run options such as `noise`
without a word, and from version 0.52 on it runs Aer in place of any local backend. A backend has no
way to prevent either, so we wrap the one method that submits an experiment's circuits. Other
backends are not affected.
"""

from __future__ import annotations

import copy
import functools
import importlib
import inspect
import sys
from types import ModuleType
from typing import Any

from qiskit_lowfreq._utils import checks

_FRAMEWORK = "qiskit_experiments.framework"
_AER_SAMPLER = "qiskit_ibm_runtime.executor_sampler"  # The home of the sampler that runs Aer.


def run_directly_on(backend_class: type) -> None:
    """Make all experiments on a backend of this class run as with ``backend_run=True``.

    Qiskit Experiments takes over a second to import. If it is not loaded yet, it is therefore
    wrapped only once something else imports it.
    """
    if _FRAMEWORK in sys.modules:
        _wrap(importlib.import_module(_FRAMEWORK).BaseExperiment, backend_class)
    else:
        sys.meta_path.insert(0, _WrapOnImport(backend_class))


class _WrapOnImport:
    """An import hook that lets Python load the framework as usual, and then wraps it."""

    def __init__(self, backend_class: type) -> None:
        self._backend_class = backend_class

    def find_spec(self, name: str, path: Any, target: ModuleType | None = None) -> Any:
        if name != _FRAMEWORK:
            return None
        later_finders = sys.meta_path[sys.meta_path.index(self) + 1 :]
        specs = (finder.find_spec(name, path, target) for finder in later_finders)
        spec: Any = next(filter(None, specs))
        load = spec.loader.exec_module

        def load_and_wrap(framework: ModuleType) -> None:
            load(framework)
            _wrap(framework.BaseExperiment, self._backend_class)

        spec.loader.exec_module = load_and_wrap
        return spec


def _wrap(experiment_class: Any, backend_class: type) -> None:
    _check_private_names(experiment_class)
    run_jobs = experiment_class._run_jobs

    @functools.wraps(run_jobs)
    def run_jobs_directly(
        experiment: Any, circuits: Any, sampler: Any = None, **options: Any
    ) -> Any:
        if experiment._backend_run or not isinstance(experiment.backend, backend_class):
            return run_jobs(experiment, circuits, sampler=sampler, **options)
        if sampler is not None:
            _check_sampler(sampler, experiment.backend, options)
            return run_jobs(experiment, circuits, sampler=sampler, **options)
        direct = copy.copy(experiment)
        direct._backend_run = True
        return run_jobs(direct, circuits, **_known_options(experiment.backend, options))

    experiment_class._run_jobs = run_jobs_directly


def _check_private_names(experiment_class: Any) -> None:
    """Refuse a version of Qiskit Experiments in which wrapping would have no effect."""
    for method, used in [("run", "_run_jobs"), ("_run_jobs", "_backend_run")]:
        function = getattr(experiment_class, method, None)
        if function is None or used not in inspect.unwrap(function).__code__.co_names:
            raise RuntimeError(
                f"qiskit-experiments must have a method BaseExperiment.{method} that uses {used}, "
                "or its experiments could run in Aer in place of this package's backends; install "
                '"qiskit-experiments==0.14.*"'
            )


def _known_options(backend: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that the backend knows, with the defaults that a sampler would add."""
    known = {name: value for name, value in options.items() if name in backend.options}
    if unknown := [name for name in options if name not in known]:
        checks.warn(
            f"the run options {unknown} have no effect, since this backend takes only "
            f"{', '.join(backend.options)}"
        )
    defaults: dict[str, Any] = {"meas_return": "single"}
    # A sampler lists each shot. With a lab's post-selection that would cost further uploads.
    if not known.get("post_select", backend.options.get("post_select")):
        defaults["memory"] = True
    return {**defaults, **known}


def _check_sampler(sampler: Any, backend: Any, options: dict[str, Any]) -> None:
    """Refuse a sampler that would not use the backend, and warn of the run options that are lost.

    An experiment gives a user's sampler only the shots.
    """
    if any(each.__module__.startswith(_AER_SAMPLER) for each in type(sampler).__mro__):
        raise TypeError(
            "sampler must run its backend, as qiskit.primitives.BackendSamplerV2 does, got the "
            "sampler of qiskit-ibm-runtime, which would run Aer in its place"
        )
    lost = {
        name: value
        for name, value in options.items()
        if name != "shots" and value != backend.options.get(name)
    }
    if options.get("meas_level", 2) == 2:
        lost.pop("meas_return", None)  # It applies only to IQ data.
    if lost:
        checks.warn(
            f"the run options {lost} do not reach the backend through your sampler; set them with "
            "backend.set_options, or run on the backend with backend_run=True"
        )
