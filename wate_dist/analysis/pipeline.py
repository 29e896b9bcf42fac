"""One analysis, from a table and checked options to a Result."""

import functools

import numpy as np
import pandas as pd

from wate_dist.analysis import diagnostics, frames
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
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.means import ArmMeans
from wate_dist.stats.inference import infer, map_here
from wate_dist.stats.scales import SCALES
from wate_dist.stats.streams import Streams
from wate_dist.tables.loading import Loaded

SCORE_BINS = 40


def _on_index(layout: Layout, values: Floats, names: list[str]) -> pd.DataFrame:
    """From (columns, analysed rows) to all the user's rows, in the user's order."""
    full = np.full((len(values), len(layout.table.index)), np.nan)
    places = layout.table.rows[layout.sample.order]
    for target, source in zip(full, values, strict=True):
        target[places] = source
    return pd.DataFrame(full.T, layout.table.index, names, copy=False)


def _histogram(scores: Floats, arms: int) -> list[int]:
    bins = SCORE_BINS * max(1, arms // 4)  # many arms have small scores
    return np.bincount((scores * bins).astype(np.int64), minlength=bins).tolist()


def _check_defined(layout: Layout, means: ArmMeans, contrasts: Contrasts) -> None:
    with np.errstate(all="ignore"):
        defined = np.isfinite(contrasts.of(means.values)).all(axis=0)
    if defined.all():
        return
    undefined = listing(means.weighting.tilts[t].name for t in np.flatnonzero(~defined))
    if (means.weighting.arm_totals > 0).all():
        raise InputError(
            f"{undefined} is undefined with scale={layout.options.procedure.scale!r}: an arm's "
            f"estimated mean of {layout.options.outcome!r} is not positive (or, for odds, not "
            "below 1). Use 'difference'."
        )
    raise InputError(
        f"{undefined} gives no weight to one of the arms. Choose an estimand whose tilting "
        "function is positive at these scores."
    )


def analyse(data: Loaded, options: Options, backend: BackendSettings, notes: list[str]) -> Result:
    """`notes` holds any warnings from reading the data."""
    mapper = map_here if backend.name == "serial" else functools.partial(map_in_order, backend)
    with one_thread():
        layout, means = prepare(data, options, notes, augmented=options.estimator == "augmented")
        options, arms, sample, weighting = (
            layout.options,
            layout.arms,
            layout.sample,
            means.weighting,
        )
        contrasts = Contrasts(arms.pairs(options.contrasts), SCALES[options.procedure.scale])
        _check_defined(layout, means, contrasts)
        figures, streams = frames.ArmFigures(layout), Streams(options.seed)
        inference = infer([means], contrasts, options.procedure, streams, mapper, figures.visit).of(
            0
        )
        figures.complete(means)
        balance = balance_table(weighting, layout.labels)
    tests = figures.tests()
    notes += diagnostics.about_all(layout, means, contrasts, inference)
    if arms.several and tests["p_value"].isna().any():
        notes.append(
            "The arms cannot be tested jointly, as their covariance is singular. That happens with "
            "no more clusters than arms, or with a constant outcome in two arms."
        )

    e, names = weighting.scores.e, [tilt.name for tilt in weighting.tilts]
    order = arms.shown if arms.several else [0, 1]
    keys, treated = [arms.keys[a] for a in order], arms.treated if arms.several else 0
    scores = _on_index(
        layout, e[order] if arms.several else e[:1], keys if arms.several else ["propensity"]
    )
    return Result(
        table=frames.effects(layout, contrasts, inference, weighting.effective_sizes),
        means=figures.means(),
        tests=tests,
        balance=balance,
        effective_sizes=pd.DataFrame(weighting.effective_sizes[order].T, names, keys),
        # Two arms share one score. Among several, each arm has its own.
        score_counts={
            arms.keys[a]: _histogram(e[a * arms.several, sample.arms[a]], len(e)) for a in order
        },
        outside_score_counts={
            arms.keys[a]: _histogram(e[a, ~sample.z[a]], len(e)) for a in order if arms.several
        },
        arms={arms.labels[a]: sample.sizes[a] for a in arms.shown},
        treated=None if treated is None else arms.labels[treated],
        control=arms.labels[-1],
        n_treated=None if treated is None else sample.sizes[treated],
        n_control=sample.sizes[-1],
        n_clusters=None if sample.clusters is None else sample.n_units,
        excluded=layout.table.excluded,
        settings=options.describe(),
        warnings=tuple(map(printable, dict.fromkeys(notes))),
        account=account_of(layout, means, inference),
        propensity=scores if arms.several else scores["propensity"],
        weights=_on_index(layout, weighting.w, names),
    )
