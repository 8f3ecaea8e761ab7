"""Makes the stock experiments of Qiskit Experiments hand their run options to a lab.

By default they run through a sampler, which drops options such as `post_select` without a word
and only logs a failure. A backend never sees the dropped options and has no way to ask for them,
so we wrap the one method that submits an experiment's circuits. Other backends are not affected.
"""

from __future__ import annotations

import copy
import functools
from typing import Any

from qiskit_lowfreq._utils import checks


@functools.cache
def run_directly_on(backend_class: type) -> None:
    """Make all later experiments on a backend of this class run as with ``backend_run=True``."""
    from qiskit_experiments.framework import BaseExperiment

    run_jobs = BaseExperiment._run_jobs

    @functools.wraps(run_jobs)
    def run_jobs_directly(
        experiment: Any, circuits: Any, sampler: Any = None, **options: Any
    ) -> Any:
        if experiment._backend_run or not isinstance(experiment.backend, backend_class):
            return run_jobs(experiment, circuits, sampler=sampler, **options)
        if sampler is not None:
            _warn_of_sampler(options)
            return run_jobs(experiment, circuits, sampler=sampler, **options)
        direct = copy.copy(experiment)
        direct._backend_run = True
        return run_jobs(direct, circuits, **_lab_options(experiment.backend, options))

    BaseExperiment._run_jobs = run_jobs_directly


def _lab_options(backend: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that the lab knows, with the defaults that a sampler would have added."""
    known = {name: value for name, value in options.items() if name in backend.options}
    if unknown := [name for name in options if name not in known]:
        checks.warn(
            f"the run options {unknown} have no effect, since this lab takes only "
            f"{', '.join(backend.options)}"
        )
    defaults: dict[str, Any] = {"meas_return": "single"}
    # A sampler lists each shot. With post-selection that would cost further uploads.
    if not known.get("post_select", backend.options.get("post_select")):
        defaults["memory"] = True
    return {**defaults, **known}


def _warn_of_sampler(options: dict[str, Any]) -> None:
    """Warn of run options that are lost, since an experiment gives a user's sampler only shots."""
    lost = {name: value for name, value in options.items() if name != "shots"}
    if lost.get("meas_level") == 2:  # Every experiment sets this, and a sampler counts anyway.
        del lost["meas_level"]
        lost.pop("meas_return", None)
    if lost:
        checks.warn(
            f"the run options {lost} do not reach the lab through your sampler; set them with "
            "backend.set_options, or run on the backend with backend_run=True"
        )
