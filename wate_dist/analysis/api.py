"""`estimate`: effects and standard errors from a user's table."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, Literal

from wate_dist import checks
from wate_dist.analysis.options import Options
from wate_dist.analysis.pipeline import analyse
from wate_dist.analysis.result import Result
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import WateWarning
from wate_dist.stats.estimands import PAPER_ESTIMANDS, Curve, Estimand
from wate_dist.tables.loading import load
from wate_dist.tables.request import FILE_KEYS


def estimate(
    data: Any,
    treatment: str,
    outcome: str,
    covariates: Sequence[str] | None = None,
    *,
    categorical: Sequence[str] | None = None,
    numeric: Sequence[str] | None = None,
    treated: object = None,
    outcome_event: object = None,
    propensity: str | None = None,
    outcome_model: str | None = None,
    estimands: str | Sequence[str | Estimand | Curve] = PAPER_ESTIMANDS,
    methods: str | Sequence[str] | None = ("sand", "jack"),
    resamples: int = 200,
    spread: Literal["default", "sd", "iqr"] = "default",
    level: float = 0.95,
    seed: int = 0,
    missing: Literal["error", "drop"] = "error",
    backend: str | Mapping[str, Any] = "serial",
    estimator: Literal["augmented", "hajek"] = "augmented",
    family: Literal["gaussian", "binomial", "poisson"] = "gaussian",
    scale: Literal["difference", "ratio", "odds_ratio"] = "difference",
    trim: float | None = None,
    cluster: str | None = None,
    sample_weights: str | None = None,
    propensity_scores: str | None = None,
    derive: Mapping[str, str] | None = None,
    subset: str | None = None,
    file_options: Mapping[str, Any] | None = None,
) -> Result:
    """Estimate weighted average treatment effects, with standard errors and diagnostics.

    Args:
        data: A pandas, polars or pyarrow table, or a file's path or URI.
        treatment: A column with two values.
        outcome: A numeric column, or one with two values.
        covariates: Column names, never evaluated, for both models. Text becomes categories.
        categorical: Columns to read as categories, such as numeric codes.
        numeric: Columns to read as numbers, whatever value labels they have.
        treated: The treated value or its label. Needed unless the values are 0/1 or booleans.
        outcome_event: The value or label of a two-valued outcome that counts as 1.
        propensity: A formula's right side, in place of `covariates` for the score model.
        outcome_model: Likewise for the outcome models, which are fitted in each arm.
        estimands: ATE, ATT, ATO, ATM, ATEN, ATC, ATB(v), ATTZ(K), or an `Estimand`.
        methods: sand, jack, boot1, boot2, wb_exp1, wb_rad1, wb_exp2, wb_rad2; or "all".
        resamples: For each bootstrap.
        spread: How resamples become a standard error. By default "sd" for boot1 and boot2,
            and "iqr" (IQR / 1.349) for the wild bootstraps.
        level: Of the Wald intervals.
        seed: Fixes the resamples, on every back end.
        missing: Whether rows with missing or infinite values are refused or dropped.
        backend: Where resamples are computed: "serial", "multiprocessing", "ray", "dask", or
            a mapping with the keys name, workers, address, task_timeout and no_workers_timeout.
        estimator: "hajek" weights without an outcome model.
        family: Of the outcome models.
        scale: For the two ratios, `se` is that of the logarithm.
        trim: Drop rows with a score outside [trim, 1 - trim], refit, and infer on the rest.
        cluster: A column of cluster ids.
        sample_weights: A column of sampling weights, for both models and the target population.
        propensity_scores: A column of scores, which are then treated as known.
        derive: New columns, such as {"log_y": "log2(y)"}.
        subset: A condition that rows must meet, such as "age > 40".
        file_options: How to read `data`. na_values (a list, or lists by column) and date_format
            apply to any table. encoding, delimiter, decimal, row_names, sheet and unpack_limit
            apply to files.

    Raises:
        InputError: The data or settings cannot be used.

    Warns:
        WateWarning: Once for each entry of `Result.warnings`.
    """
    options, notes = Options.parse(locals()), list[str]()
    where = dict(backend) if isinstance(backend, Mapping) else {"name": backend}
    checks.known_keys(where, [key.name for key in fields(BackendSettings)], "backend.")
    settings = BackendSettings(**where)
    checks.known_keys(file_options or {}, FILE_KEYS, "file_options.")
    result = analyse(
        load(data, options.request(file_options or {}), notes), options, settings, notes
    )
    for message in result.warnings:
        warnings.warn(message, WateWarning, stacklevel=2)
    return result
