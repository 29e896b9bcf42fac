"""From a user's table to fitted models, refusing data that cannot support them."""

from dataclasses import dataclass

import numpy as np

from wate_dist.analysis import roles
from wate_dist.analysis.design import Design
from wate_dist.analysis.options import Options
from wate_dist.analysis.table import Table, select
from wate_dist.errors import InputError, counted, listing
from wate_dist.stats.fits import Fit, Fitted, fit_models, fit_scores, separates_completely
from wate_dist.stats.sample import Models, OutcomeModel, Sample, make_sample
from wate_dist.tables.columns import Factor
from wate_dist.tables.loading import Loaded


@dataclass(frozen=True)
class Layout:
    table: Table
    treatment: roles.Treatment
    outcome_meaning: str | None
    labels: list[str]  # of the sample's columns
    terms: list[str]  # the covariate or term that each of them belongs to
    factors: dict[str, Factor]  # the categorical covariates, in the table's row order
    sample: Sample
    score_columns: tuple[int, ...]
    outcome_columns: tuple[int, ...]

    def models(self, options: Options, *, augmented: bool) -> Models:
        outcome = OutcomeModel(0, self.outcome_columns if augmented else ())
        return Models((self.score_columns,), (outcome,), options.family)


def _lay_out(table: Table, options: Options, notes: list[str]) -> Layout:
    treatment = roles.read_treatment(table, options)
    response = roles.read_outcome(table, options, treatment, notes)
    design = Design(table.scope(notes))
    main_effects = design.add_covariates(options.covariates)
    score, outcome = (
        design.add_formula(formula) if formula else main_effects
        for formula in (options.propensity, options.outcome_model)
    )
    sample = make_sample(
        treatment.z,
        design.values,
        [response.y],
        weights=roles.read_weights(table, options),
        clusters=roles.read_clusters(table, options, treatment, notes),
        known_scores=roles.read_scores(table, options),
    )
    score = () if options.propensity_scores else score
    labels, terms = ["intercept", *design.labels], ["intercept", *design.terms]
    return Layout(
        table, treatment, response.meaning, labels, terms, design.factors, sample, score, outcome
    )


def _check_overlap(layout: Layout, score: Fit) -> None:
    if not separates_completely(score):
        return
    treated, control = (layout.sample.columns[:, rows] for rows in layout.sample.arms)
    apart = (treated.min(axis=1) > control.max(axis=1)) | (
        treated.max(axis=1) < control.min(axis=1)
    )
    culprits = [repr(layout.labels[j]) for j in score.index if apart[j]]
    together = listing(repr(layout.labels[j]) for j in score.index[1:])
    raise InputError(
        f"Complete separation: the treatment of all {layout.sample.n:,} rows is predicted exactly "
        f"by {listing(culprits) or f'the covariates together ({together})'}, so no treated row has "
        "a comparable control. Remove covariates that follow from the treatment, or use fewer."
    )


def _check_rows(layout: Layout, options: Options, arms: tuple[Fit, Fit]) -> None:
    for name, fit in zip(("treated", "control"), arms, strict=True):
        if len(fit.y) <= max(1, len(fit.index)):
            columns = len(fit.index) + len(fit.aliased)
            need = f"an outcome model of {counted(columns, 'column')}" if columns else "a variance"
            raise InputError(
                f"Too few rows: the {name} arm of {options.treatment!r} has {len(fit.y):,}, not "
                f"enough for {need}. Use fewer covariates, or more data."
            )


def prepare(
    data: Loaded, options: Options, notes: list[str], *, augmented: bool
) -> tuple[Layout, Fitted]:
    """Select, trim and fit. Doubts about the data are added to `notes`."""
    from_reading = list(notes)
    notes += (caution for formula in options.formulas for caution in formula.cautions)
    try:
        return _prepare(data, options, notes, augmented)
    except InputError as error:
        if from_reading:  # a guessed encoding may be why a label was not found
            raise InputError(" ".join([str(error), *from_reading])) from error
        raise


def _prepare(
    data: Loaded, options: Options, notes: list[str], augmented: bool
) -> tuple[Layout, Fitted]:
    table = roles.drop_weightless(select(data, options, notes), options)
    if options.trim:
        layout = _lay_out(table, options, [])
        score = fit_scores(layout.sample, layout.score_columns)
        _check_overlap(layout, score)
        inside = np.empty(layout.sample.n, bool)
        inside[layout.sample.order] = (score.mean >= options.trim) & (
            score.mean <= 1 - options.trim
        )
        table = table.keep(inside, f"trimmed at {options.trim:g}")
        del layout, score
    layout = _lay_out(table, options, notes)
    fitted = fit_models(layout.sample, layout.models(options, augmented=augmented))
    _check_rows(layout, options, fitted.outcomes[0])
    _check_overlap(layout, fitted.scores[0])
    return layout, fitted
