"""Studies from Python. The commands take the same keys, and do the same work."""

import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, overload

from wate_dist import checks
from wate_dist.configuration.loading import settings_from_keywords
from wate_dist.configuration.user_files import importable
from wate_dist.errors import InputError
from wate_dist.running.jobs import calibration_job, study_job
from wate_dist.running.result import StudyResult
from wate_dist.settings import ReadingKeys, keys_of
from wate_dist.store import opening
from wate_dist.store.opening import open_location
from wate_dist.study.replay import Replay
from wate_dist.study.summary import summarize

Scenario = str | Callable[..., Any] | Mapping[str, Any]


def _with_output(settings: dict[str, Any]) -> dict[str, Any]:
    if settings.get("output") is not None:
        return settings
    return settings | {"output": opening.folder()}


def _scenario_keys(scenario: Scenario, settings: dict[str, Any]) -> dict[str, Any]:
    """Takes `name` and `parameters` out of the settings, since they are the scenario's."""
    own = {key: settings.pop(key) for key in ("name", "parameters") if key in settings}
    if isinstance(scenario, str):
        return {"scenario": scenario} | {f"scenario.{key}": value for key, value in own.items()}
    if not (callable(scenario) or isinstance(scenario, Mapping)):
        raise InputError(
            "The scenario must be a name such as 'model2', a function of (rng, n), or the keys of "
            f"a scenario file; not a {type(scenario).__name__}."
        )
    keys = dict(scenario) if isinstance(scenario, Mapping) else {"_target_": scenario}
    name = getattr(keys.get("_target_"), "__name__", "").lstrip("_")
    keys = {"name": name if re.fullmatch(r"\w+", name) else "custom"} | keys | own
    return {f"scenario.{key}": value for key, value in keys.items()}


@overload
def run_study(scenario: Scenario, *, replay: None = None, **settings: Any) -> StudyResult: ...
@overload
def run_study(
    scenario: Scenario, *, replay: int | Mapping[str, Any], **settings: Any
) -> Replay: ...
def run_study(
    scenario: Scenario, *, replay: int | Mapping[str, Any] | None = None, **settings: Any
) -> StudyResult | Replay:
    """Run a simulation study, or finish or extend the one at `output`.

    Args:
        scenario: model1 to model5, paper, or a file's name in `config_dir`/scenario. Or a function
            of (rng, n) that returns a data frame. Or a mapping with the keys of a scenario file.
        replay: A replicate. Only that one is computed, in this process, with the traceback of
            any failure. Its data and rows are returned, and written to `output`/replay.
            With conditions, name one too: {"replicate": 17, "sample_size": 200}.
        **settings: The keys that `wate-dist run --help` lists, such as replicates, sample_size,
            methods and seed. Among them:
            analyses: Functions of (data, seed) by name, in place of the built-in grid. Each
                returns a result of `estimate`, or a table with estimand, method, estimate and se.
            truth: The true values, by label: {"ATE": 1.0}. Or a function of the condition.
            conditions: Factors to cross: {"sample_size": [200, 1000], "delta": [0, 0.5]}. Or the
                conditions one by one, as a data frame or a list of mappings.
            redo: Analyses to compute again, after a change. A new one needs only to be listed.
            depends_on: Files that count as code. Or a mapping from an analysis to its files.
            stop_at: Monte Carlo errors at which a condition stops: {"coverage_pct_mcse": 0.5}.
            parameters, name: Keywords for a generator; and the scenario's name, which seeds it.
            output: A folder or s3:// URI. Unless set, a folder that lasts as long as this process.
            backend: ray, multiprocessing, dask, slurm or serial; or a mapping, as for `estimate`.

    Returns:
        A `StudyResult`. With `replay`, that replicate's `data`, `rows` and `files`.

    Raises:
        InputError: The settings cannot be used, or `output` holds another study.
        RunError: Storage, workers or the cluster failed. The same call resumes.

    Examples:
        >>> from wate_dist import run_study
        >>> study = run_study("model2", replicates=5, methods="sand", backend="serial")
        >>> study.complete, int(study.summary["n_used"].max())
        (True, 5)
    """
    keys = _scenario_keys(scenario, settings) | _with_output(settings) | {"replay": replay}
    with importable(settings.get("config_dir")):
        return study_job(settings_from_keywords("run", keys))()


def run_calibration(
    data: Any,
    treatment: str,
    outcome: str,
    covariates: Sequence[str] | None = None,
    **settings: Any,
) -> Any:
    """Find which standard errors keep their coverage on data like yours, and write the report.

    Args:
        data, treatment, outcome, covariates: As for `estimate`.
        **settings: Those of `estimate`, and those of `run_study` that say how a study is run:
            replicates, output, backend, shard_size, recheck, retry_failed and replay.

    Returns:
        A `StudyResult`, as from `run_study`.

    Examples:
        >>> from wate_dist import run_calibration, simulate
        >>> small = {"estimands": "ATO", "methods": "sand", "replicates": 5, "backend": "serial"}
        >>> run_calibration(simulate("model2"), "z", "y", ["x1", "x2"], **small).complete
        True
    """
    reading = settings.pop("file_options", None) or {}
    checks.known_keys(reading, keys_of(ReadingKeys), "file_options.")
    roles = {"data": data, "treatment": treatment, "outcome": outcome, "covariates": covariates}
    chosen = settings_from_keywords("calibrate", roles | dict(reading) | _with_output(settings))
    with importable(chosen.config_dir):
        job = calibration_job(
            chosen, lambda diagnostic: warnings.warn(diagnostic.as_warning(), stacklevel=4)
        )
        return job()


def load_study(output: str | os.PathLike[str]) -> StudyResult:
    """Open a stored study or calibration, finished or not.

    Args:
        output: Its folder or s3:// URI.

    Returns:
        A `StudyResult`, summarized from the replicates that are stored now.

    Examples:
        >>> from wate_dist import load_study, run_study
        >>> study = run_study("model2", replicates=5, methods="sand", backend="serial")
        >>> load_study(study.output).summary.equals(study.summary)
        True
    """
    location = open_location(os.fspath(output))
    return StudyResult(location, summarize(location))
