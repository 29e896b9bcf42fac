"""One analysis, from a table and checked options to a Result."""

import functools
import math
from statistics import NormalDist

import numpy as np
import pandas as pd

from wate_dist.analysis import diagnostics
from wate_dist.analysis.account import account_of
from wate_dist.analysis.balance import balance_table
from wate_dist.analysis.options import Options
from wate_dist.analysis.prepare import Layout, prepare
from wate_dist.analysis.result import Result
from wate_dist.backends.protocol import BackendSettings
from wate_dist.backends.scheduler import map_in_order
from wate_dist.backends.threads import one_thread
from wate_dist.errors import InputError, listing, printable
from wate_dist.stats.arrays import Floats
from wate_dist.stats.inference import Inference, infer, map_here
from wate_dist.stats.scales import SCALES
from wate_dist.stats.status import Status
from wate_dist.stats.streams import Streams
from wate_dist.tables.loading import Loaded

SCORE_BINS = 40


def _estimates(inference: Inference, options: Options, sizes: Floats) -> pd.DataFrame:
    procedure = options.procedure
    scale, critical = SCALES[procedure.scale], NormalDist().inv_cdf(0.5 + options.level / 2)
    rows = []
    for t, j in np.ndindex(len(procedure.estimands), len(procedure.methods)):
        effect, se = inference.effect[0, 0, t], inference.se[0, 0, t, j]
        estimate, low, high = scale.reported(effect + np.array([0, -critical * se, critical * se]))
        with np.errstate(all="ignore"):
            p_value = math.erfc(abs(effect / se) / math.sqrt(2))
        rows.append(
            {
                "estimand": procedure.estimands[t].name,
                "method": procedure.methods[j],
                "estimate": estimate,
                "se": se,
                "ci_low": low,
                "ci_high": high,
                "p_value": p_value,
                "ess": 4 / (1 / sizes[:, t]).sum(),
                "status": Status(inference.status[0, 0, t, j]).label,
            }
        )
    return pd.DataFrame(rows)


def _on_index(layout: Layout, values: Floats) -> Floats:
    """(columns, analysed rows) to (columns, all the user's rows), in the user's order."""
    full = np.full((len(values), len(layout.table.index)), np.nan)
    places = layout.table.rows[layout.sample.order]
    for target, source in zip(full, values, strict=True):
        target[places] = source
    return full


def _check_defined(inference: Inference, options: Options) -> None:
    estimands, scale = options.procedure.estimands, options.procedure.scale
    undefined = [estimands[t].name for t in np.flatnonzero(~np.isfinite(inference.effect[0, 0]))]
    if undefined and (inference.weightings[0].arm_total > 0).all():
        raise InputError(
            f"{listing(undefined)} is undefined with scale={scale!r}: an arm's estimated mean of "
            f"{options.outcome!r} is not positive (or, for odds, not below 1). Use 'difference'."
        )
    if undefined:
        raise InputError(
            f"{listing(undefined)} gives no weight to one of the arms. Choose an estimand whose "
            "tilting function is positive at these scores."
        )


def analyse(data: Loaded, options: Options, backend: BackendSettings, notes: list[str]) -> Result:
    """`notes` holds any warnings from reading the data."""
    procedure = options.procedure
    mapper = map_here if backend.name == "serial" else functools.partial(map_in_order, backend)
    with one_thread():
        layout, fitted = prepare(data, options, notes, augmented=options.estimator == "augmented")
        inference = infer(fitted, procedure, Streams(options.seed), mapper)
        _check_defined(inference, options)
        weighting, sample = inference.weightings[0], layout.sample
        names = [estimand.name for estimand in procedure.estimands]
        balance = balance_table(weighting, layout.labels, names)

    notes += diagnostics.about_fits(layout, fitted)
    notes += diagnostics.about_units(weighting, procedure)
    notes += diagnostics.about_weights(weighting, procedure)
    notes += diagnostics.about_scores(weighting, options)
    notes += diagnostics.about_methods(inference, options)
    e, arms, index = weighting.score.mean, ["treated", "control"], layout.table.index
    bins = (e * SCORE_BINS).astype(np.int64)
    return Result(
        table=_estimates(inference, options, weighting.effective_sizes),
        balance=balance,
        effective_sizes=pd.DataFrame(weighting.effective_sizes.T, names, arms),
        score_counts={
            arm: np.bincount(bins[rows], minlength=SCORE_BINS).tolist()
            for arm, rows in zip(arms, sample.arms, strict=True)
        },
        treated=layout.treatment.treated,
        control=layout.treatment.control,
        n_treated=sample.n_treated,
        n_control=sample.n - sample.n_treated,
        n_clusters=None if sample.clusters is None else sample.n_units,
        excluded=layout.table.excluded,
        settings=options.describe(),
        warnings=tuple(map(printable, dict.fromkeys(notes))),
        account=account_of(layout, fitted, inference, options),
        propensity=pd.Series(_on_index(layout, e[None])[0], index, name="propensity", copy=False),
        weights=pd.DataFrame(_on_index(layout, weighting.weights).T, index, names, copy=False),
    )
