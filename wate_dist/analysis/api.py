"""`estimate`, `estimate_survival` and `weigh`: from a user's table to a result."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, Unpack

from wate_dist import checks
from wate_dist.analysis.pipeline import analyse
from wate_dist.analysis.plan import DEFAULT_OUTCOMES, Plan
from wate_dist.analysis.result import Result, Weighing
from wate_dist.analysis.signatures import with_settings
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import Diagnostic
from wate_dist.settings import (
    EstimateSettings,
    ReadingKeys,
    SurvivalSettings,
    WeighSettings,
    keys_of,
)
from wate_dist.tables.loading import load


def _analyse(function: str, data: Any, given: Mapping[str, Any]) -> Any:
    plan = Plan.parse(given, function)
    backend, reading = given.get("backend", "serial"), given.get("file_options") or {}
    where = dict(backend) if isinstance(backend, Mapping) else {"name": backend}
    checks.known_keys(where, [key.name for key in fields(BackendSettings)], "backend.")
    checks.known_keys(reading, keys_of(ReadingKeys), "file_options.")
    workers, diagnostics = BackendSettings(**where), list[Diagnostic]()
    result = analyse(
        load(data, plan.spec.request(reading), diagnostics), plan, workers, diagnostics
    )
    for diagnostic in result.diagnostic_records:
        warnings.warn(diagnostic.as_warning(), stacklevel=4)
    return result


@with_settings(EstimateSettings)
def estimate(
    data: Any,
    treatment: str,
    outcome: str,
    covariates: Sequence[str] | None = None,
    **settings: Unpack[EstimateSettings],
) -> Result:
    """Estimate weighted average treatment effects, with standard errors and diagnostics.

    The table may come from pandas, polars or pyarrow. Unless you set `methods`, the standard
    errors are the sandwich's and the jackknife's.

    {arguments}

    Returns:
        A `Result`. Its `table` has the effects, `summary()` has the main table of a paper, and
        `save(folder)` writes the report.

    Raises:
        InputError: The data or settings cannot be used.

    Warns:
        WateWarning: Once for each row of `Result.diagnostics`.

    Examples:
        >>> from wate_dist import estimate, simulate
        >>> result = estimate(simulate("model2"), "z", "y", ["x1", "x2"], estimands="ATO")
        >>> list(result.table["method"])
        ['sand', 'jack']
    """
    roles = {"treatment": treatment, "outcome": outcome, "covariates": covariates}
    return _analyse("estimate", data, {**settings, **roles})


@with_settings(SurvivalSettings, refused=DEFAULT_OUTCOMES["estimate_survival"].refuses)
def estimate_survival(
    data: Any,
    treatment: str,
    time: str,
    event: str,
    covariates: Sequence[str] | None = None,
    **settings: Unpack[SurvivalSettings],
) -> Result:
    """Estimate effects on a time to event: risks, restricted means and the marginal hazard ratio.

    {arguments}

    Returns:
        A `Result`, as from `estimate`. It also has `curves`, `median_times`, `follow_up` and
        `plot_curves`.

    Examples:
        >>> from wate_dist import estimate_survival, simulate
        >>> data = simulate("model2").eval("days = abs(y)").eval("died = x3")
        >>> result = estimate_survival(data, "z", "days", "died", ["x1"], horizons=[5])
        >>> list(result.table["measure"].unique())
        ['risk', 'rmst', 'hazard_ratio']
    """
    roles = {"treatment": treatment, "time": time, "event": event, "covariates": covariates}
    return _analyse("estimate_survival", data, {**settings, **roles})


@with_settings(WeighSettings)
def weigh(
    data: Any,
    treatment: str,
    covariates: Sequence[str] | None = None,
    **settings: Unpack[WeighSettings],
) -> Weighing:
    """Find the weights and check their balance, so that a design is fixed before any outcome.

    {arguments}

    Returns:
        A `Weighing`, with `weights`, `balance` and `table_one()`.

    Examples:
        >>> from wate_dist import simulate, weigh
        >>> design = weigh(simulate("model2"), "z", ["x1", "x2"], estimands="ATO")
        >>> bool(design.balance["ATO"].abs().max() < 1e-6)
        True
    """
    return _analyse("weigh", data, {**settings, "treatment": treatment, "covariates": covariates})
