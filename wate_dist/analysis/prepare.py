"""From a user's table to fitted models, refusing data that cannot support them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wate_dist.analysis import roles
from wate_dist.analysis.arms import Arms, read_arms
from wate_dist.analysis.design import Design
from wate_dist.analysis.options import Options
from wate_dist.analysis.survival.columns import follow_up_of
from wate_dist.analysis.table import Table
from wate_dist.errors import InputError, counted, listing
from wate_dist.reporting.parts import trimmed_at
from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.follow_up import CENSORED
from wate_dist.stats.effects.means import ArmMeans, fit_outcomes
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.models.glm import GLM
from wate_dist.stats.models.scores import NEGLIGIBLE, Scores, fit_scores
from wate_dist.stats.sample import Sample, make_sample
from wate_dist.tables.columns import Factor
from wate_dist.tables.expressions.formulas import Formula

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
    censoring_columns: tuple[int, ...]
    values: list[NDArray[Any]]  # for learners: the columns after the intercept, as they were given
    shared_clusters: Factor | None


def _outcomes(
    table: Table, options: Options, arms: Arms, notes: list[str]
) -> tuple[Sequence[Floats], str | None]:
    if options.survival:
        return follow_up_of(table), table.event_meaning
    if options.outcome is None:
        return (), None
    response = roles.read_outcome(table, options, arms, notes)
    return [response.y], response.meaning


def lay_out(table: Table, options: Options, notes: list[str]) -> Layout:
    arms = read_arms(table, options)
    options = options.for_arms(len(arms.labels), arms.treated)
    outcomes, meaning = _outcomes(table, options, arms, notes)
    design = Design(table.scope(notes))
    main_effects = design.add_covariates(options.covariates)

    def model(formula: Formula | None) -> tuple[int, ...]:
        columns = design.add_formula(formula) if formula else main_effects
        if (by := options.adjusted_by) is None:
            return columns
        has_it = formula.has_main_effect(by) if formula else by in options.covariates
        return columns if has_it else tuple(dict.fromkeys([*columns, *design.add_groups(by)]))

    score, outcome = model(options.propensity), model(options.outcome_model)
    censoring = options.survival.censoring_model if options.survival else None
    censoring_columns = model(censoring) if censoring else ()
    clusters = roles.read_clusters(table, options, arms, notes)
    if (count := len(score) * (len(arms.labels) - 1)) > MAX_SCORE_COEFFICIENTS:
        raise InputError(
            f"With {len(arms.labels)} arms the score model would have {count:,} coefficients, and "
            f"the limit is {MAX_SCORE_COEFFICIENTS:,}. Merge arms or levels, or remove covariates."
        )
    sample = make_sample(
        arms.of_rows,
        design.values,
        outcomes,
        weights=roles.read_weights(table, options),
        clusters=clusters,
        known_scores=roles.read_scores(table, options),
        then_by=[outcomes[0], outcomes[1] == CENSORED] if options.survival else (),
        names=design.labels,
    )
    return Layout(
        table=table,
        options=options,
        arms=arms,
        outcome_meaning=meaning,
        labels=["intercept", *design.labels],
        terms=["intercept", *design.terms],
        factors=design.factors,
        sample=sample,
        score_columns=() if options.propensity_scores else score,
        outcome_columns=outcome if options.outcome else (),
        censoring_columns=censoring_columns,
        values=design.values if options.learning else [],
        shared_clusters=roles.shared_clusters(table, clusters),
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


def _check_rows(layout: Layout, models: Sequence[GLM]) -> None:
    for arm, (name, size) in enumerate(zip(layout.arms.names, layout.sample.sizes, strict=True)):
        if size <= (len(models[arm].design) if models else 1):
            model = f"an outcome model of {counted(len(layout.outcome_columns), 'column')}"
            raise InputError(
                f"Too few rows: the {name} arm of {layout.options.treatment!r} has {size:,}"
                f"{layout.table.after_exclusions}, not enough for "
                f"{model if models else 'a variance'}. Use fewer covariates, or more rows."
            )


def _checked_scores(layout: Layout) -> Scores:
    scores = fit_scores(layout.sample, layout.score_columns)
    _check_overlap(layout, scores)
    return scores


def trimmed(
    table: Table, options: Options, scores_of: Callable[[Layout], Scores] = _checked_scores
) -> Table:
    if not (trim := options.trim):
        return table
    layout = lay_out(table, options, [])
    if trim >= 1 / (count := len(layout.arms.labels)):
        raise InputError(
            f"With {count} arms no row has all its scores above 1/{count}. Lower trim."
        )
    inside, lowest = np.empty(layout.sample.n, bool), scores_of(layout).e.min(axis=0)
    inside[layout.sample.order] = lowest >= trim - 1e-15  # 1 - 0.9 is under 0.1
    return table.keep(inside, trimmed_at(trim))


def fit_weights(layout: Layout, outcome_models: Sequence[GLM] = ()) -> Weighting:
    _check_rows(layout, outcome_models)
    return Weighting(_checked_scores(layout), layout.options.procedure.estimands)


def fit_means(layout: Layout, *, augmented: bool) -> ArmMeans:
    columns, family = layout.outcome_columns if augmented else (), FAMILIES[layout.options.family]
    models = fit_outcomes(layout.sample, 0, columns, family)
    return ArmMeans(fit_weights(layout, models), 0, models)
