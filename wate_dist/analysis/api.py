"""`estimate`: effects and standard errors from a user's table."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, Unpack

from wate_dist import checks
from wate_dist.analysis.options import Options
from wate_dist.analysis.pipeline import analyse
from wate_dist.analysis.result import Result
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import WateWarning
from wate_dist.settings import EstimateSettings, Reading, documented, keys_of, with_defaults
from wate_dist.tables.loading import load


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
    options, notes = Options.parse(given | roles), list[str]()
    backend, reading = given["backend"], given["file_options"] or {}
    where = dict(backend) if isinstance(backend, Mapping) else {"name": backend}
    checks.known_keys(where, [key.name for key in fields(BackendSettings)], "backend.")
    checks.known_keys(reading, keys_of(Reading), "file_options.")
    workers = BackendSettings(**where)
    result = analyse(load(data, options.request(reading), notes), options, workers, notes)
    for message in result.warnings:
        warnings.warn(message, WateWarning, stacklevel=2)
    return result
