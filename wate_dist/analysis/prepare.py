"""From a user's table to fitted models, refusing data that cannot support them."""

from dataclasses import dataclass

import numpy as np

from wate_dist.analysis import roles
from wate_dist.analysis.arms import Arms, read_arms
from wate_dist.analysis.design import Design
from wate_dist.analysis.options import Options
from wate_dist.analysis.table import Table, select
from wate_dist.errors import InputError, counted, listing
from wate_dist.stats.effects.means import ArmMeans, fit_outcomes
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.models.scores import NEGLIGIBLE, Scores, fit_scores
from wate_dist.stats.sample import Sample, make_sample
from wate_dist.tables.columns import Factor
from wate_dist.tables.loading import Loaded

MAX_SCORE_COEFFICIENTS = 4000


@dataclass(frozen=True)
class Layout:
    table: Table
    options: Options  # as they apply to these arms
    arms: Arms
    outcome_meaning: str | None
    labels: list[str]  # of the sample's columns
    terms: list[str]  # the covariate or term that each of them belongs to
    factors: dict[str, Factor]  # the categorical covariates, in the table's row order
    sample: Sample
    score_columns: tuple[int, ...]
    outcome_columns: tuple[int, ...]


def _lay_out(table: Table, options: Options, notes: list[str]) -> Layout:
    arms = read_arms(table, options)
    options = options.for_arms(len(arms.labels), arms.treated)
    response = roles.read_outcome(table, options, arms, notes)
    design = Design(table.scope(notes))
    main_effects = design.add_covariates(options.covariates)
    score, outcome = (
        design.add_formula(formula) if formula else main_effects
        for formula in (options.propensity, options.outcome_model)
    )
    if (count := len(score) * (len(arms.labels) - 1)) > MAX_SCORE_COEFFICIENTS:
        raise InputError(
            f"With {len(arms.labels)} arms the score model would have {count:,} coefficients, and "
            f"the limit is {MAX_SCORE_COEFFICIENTS:,}. Merge arms or levels, or remove covariates."
        )
    sample = make_sample(
        arms.of_rows,
        design.values,
        [response.y],
        weights=roles.read_weights(table, options),
        clusters=roles.read_clusters(table, options, arms, notes),
        known_scores=roles.read_scores(table, options),
    )
    return Layout(
        table=table,
        options=options,
        arms=arms,
        outcome_meaning=response.meaning,
        labels=["intercept", *design.labels],
        terms=["intercept", *design.terms],
        factors=design.factors,
        sample=sample,
        score_columns=() if options.propensity_scores else score,
        outcome_columns=outcome,
    )


def _check_overlap(layout: Layout, scores: Scores) -> None:
    if not scores.lack_overlap:
        return
    sample, columns = layout.sample, scores.columns[1:]
    # The arms that no row of the reference could have been in; or itself, if that is all others.
    cut_off = scores.e[:, sample.arms[-1]].max(axis=1) < NEGLIGIBLE
    apart = np.flatnonzero(cut_off) if 0 < cut_off.sum() < len(cut_off) - 1 else [len(cut_off) - 1]
    inside = sample.z[apart].any(axis=0)
    culprits = [
        repr(layout.labels[j])
        for j, x in zip(columns, sample.columns[columns], strict=True)
        if x[inside].min() > x[~inside].max() or x[inside].max() < x[~inside].min()
    ]
    together = f"the covariates together ({listing(repr(layout.labels[j]) for j in columns)})"
    what, loss = (
        f"the treatment of all {sample.n:,} rows",
        "no treated row has a comparable control",
    )
    if layout.arms.by_label:
        what = f"being in the arm {' or '.join(layout.arms.names[a] for a in apart)}"
        loss = "no row has a counterpart in every arm"
    raise InputError(
        f"Complete separation: {what} is predicted exactly by {listing(culprits) or together}, so "
        f"{loss}. Remove covariates that follow from the treatment, or use fewer."
    )


def _check_rows(layout: Layout, means: ArmMeans) -> None:
    for arm, (name, size) in enumerate(zip(layout.arms.names, layout.sample.sizes, strict=True)):
        if size <= (len(means.models[arm].design) if means.models else 1):
            model = f"an outcome model of {counted(len(layout.outcome_columns), 'column')}"
            raise InputError(
                f"Too few rows: the {name} arm of {layout.options.treatment!r} has {size:,}"
                f"{layout.table.after_exclusions}, not enough for "
                f"{model if means.models else 'a variance'}. Use fewer covariates, or more rows."
            )


def _trimmed(table: Table, options: Options, trim: float) -> Table:
    layout = _lay_out(table, options, [])
    if trim >= 1 / (count := len(layout.arms.labels)):
        raise InputError(
            f"With {count} arms no row has all its scores above 1/{count}. Lower trim."
        )
    scores = fit_scores(layout.sample, layout.score_columns)
    _check_overlap(layout, scores)
    inside = np.empty(layout.sample.n, bool)
    inside[layout.sample.order] = scores.e.min(axis=0) >= trim - 1e-15  # 1 - 0.9 is under 0.1
    return table.keep(inside, f"trimmed at {trim:g}")


def _prepare(
    data: Loaded, options: Options, notes: list[str], augmented: bool
) -> tuple[Layout, ArmMeans]:
    table = roles.drop_weightless(select(data, options, notes), options)
    if options.trim:
        table = _trimmed(table, options, options.trim)
    layout = _lay_out(table, options, notes)
    sample, columns = layout.sample, layout.outcome_columns if augmented else ()
    scores = fit_scores(sample, layout.score_columns)
    weighting = Weighting(scores, layout.options.procedure.estimands)
    means = ArmMeans(weighting, 0, fit_outcomes(sample, 0, columns, FAMILIES[options.family]))
    _check_rows(layout, means)
    _check_overlap(layout, scores)
    return layout, means


def prepare(
    data: Loaded, options: Options, notes: list[str], *, augmented: bool
) -> tuple[Layout, ArmMeans]:
    """Select, trim and fit. Doubts about the data are added to `notes`."""
    from_reading = list(notes)
    notes += (caution for formula in options.formulas for caution in formula.cautions)
    try:
        return _prepare(data, options, notes, augmented)
    except InputError as error:
        if from_reading:  # a guessed encoding may be why a label was not found
            raise InputError(" ".join([str(error), *from_reading])) from error
        raise
