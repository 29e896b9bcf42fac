"""`estimate`, `estimate_survival` and `weigh`: from a user's table to a result."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, Unpack

from wate_dist import checks
from wate_dist.analysis.options import Options
from wate_dist.analysis.pipeline import analyse
from wate_dist.analysis.result import Result, Weighing
from wate_dist.analysis.survival.options import REFUSED, refusal
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import WateWarning
from wate_dist.settings import (
    EstimateSettings,
    Reading,
    SurvivalSettings,
    WeighSettings,
    documented,
    keys_of,
    with_defaults,
)
from wate_dist.tables.loading import load


def _analyse(data: Any, options: Options, given: Mapping[str, Any]) -> Any:
    backend, reading, notes = given["backend"], given["file_options"] or {}, list[str]()
    where = dict(backend) if isinstance(backend, Mapping) else {"name": backend}
    checks.known_keys(where, [key.name for key in fields(BackendSettings)], "backend.")
    checks.known_keys(reading, keys_of(Reading), "file_options.")
    workers = BackendSettings(**where)
    result = analyse(load(data, options.request(reading), notes), options, workers, notes)
    for message in result.warnings:
        warnings.warn(message, WateWarning, stacklevel=3)
    return result


@documented(EstimateSettings)
def estimate(
    data: Any,
    treatment: str,
    outcome: str,
    covariates: Sequence[str] | None = None,
    **settings: Unpack[EstimateSettings],
) -> Result:
    """Estimate weighted average treatment effects, with standard errors and diagnostics.

    The table may be pandas', polars' or pyarrow's. Unless set, the methods are sand and jack.

    Args:
        {arguments}

    Raises:
        InputError: The data or settings cannot be used.

    Warns:
        WateWarning: Once for each entry of `Result.warnings`.
    """
    given = with_defaults(settings, EstimateSettings)
    roles = {"treatment": treatment, "outcome": outcome, "covariates": covariates}
    return _analyse(data, Options.parse(given | roles), given)


@documented(SurvivalSettings)
def estimate_survival(
    data: Any,
    treatment: str,
    time: str,
    event: str,
    covariates: Sequence[str] | None = None,
    **settings: Unpack[SurvivalSettings],
) -> Result:
    """Estimate effects on a time to event: risks, restricted means and the marginal hazard ratio.

    The result is that of `estimate`, with `curves`, `follow_up` and `plot_curves`.

    Args:
        {arguments}
    """
    for key in filter(settings.__contains__, REFUSED):
        raise refusal(key)
    given = with_defaults(settings, SurvivalSettings)
    roles = {"treatment": treatment, "time": time, "event": event, "covariates": covariates}
    return _analyse(data, Options.parse(given | roles, kind="survival"), given)


@documented(WeighSettings)
def weigh(
    data: Any,
    treatment: str,
    covariates: Sequence[str] | None = None,
    **settings: Unpack[WeighSettings],
) -> Weighing:
    """Scores, weights, overlap and balance, so that a design is fixed before any outcome is seen.

    Args:
        {arguments}
    """
    given = with_defaults(settings, WeighSettings)
    roles = {"treatment": treatment, "covariates": covariates}
    return _analyse(data, Options.parse(given | roles, kind="design"), given)
