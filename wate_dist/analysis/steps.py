"""The steps of `pipeline` that hand one choice's work on to the next."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wate_dist.analysis.crude import CrudeEvidence
from wate_dist.analysis.data import large, roles
from wate_dist.analysis.data.arms import read_arms
from wate_dist.analysis.data.layout import Layout, lay_out
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics import weights as checks
from wate_dist.analysis.inference import estimate_all
from wate_dist.analysis.outcomes.base import Effects
from wate_dist.analysis.plan import Plan
from wate_dist.analysis.record import Analysis, ByRow, Estimated, Evidence, WeightSummary
from wate_dist.analysis.weights import summary
from wate_dist.analysis.weights.base import Fitted
from wate_dist.analysis.weights.scores import ScoreMethod
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.results.records import Distributions
from wate_dist.stats import across
from wate_dist.stats.caching import Later
from wate_dist.stats.effects.weights import Weights


def laid_out(
    table: Table, plan: Plan, backend: BackendSettings, diagnostics: list[Diagnostic]
) -> Layout:
    arms = read_arms(table, plan.spec)
    plan.weighting.check_arms(plan.spec, arms)
    spec = plan.spec.for_arms(len(arms.labels), arms.treated)
    response = plan.outcome.read(table, spec, arms, diagnostics)
    layout = lay_out(
        table, spec, arms, response, plan.design.units(table, spec, arms), backend, diagnostics
    )
    for arm in range(len(arms.labels)):
        layout.check_size(arm, 2, "a variance")
    large.announce(layout.sample.n, "Fitting the models")
    return layout


def trimmed(table: Table, plan: Plan, backend: BackendSettings) -> Table:
    if not (isinstance(plan.weighting, ScoreMethod) and plan.weighting.trim):
        return table
    return plan.weighting.trimmed(laid_out(replace(table, is_spare=False), plan, backend, []))


def check_every_arm_has_weight(layout: Layout, weights: Weights) -> None:
    every = np.ones((len(layout.sample.arms), len(weights.w)), bool)
    has_weight = across.decided(weights.arm_sums, lambda totals: totals > 0, every)
    if len(empty := np.flatnonzero(~has_weight.all(axis=0))):
        raise InputError(
            f"{listing(layout.spec.estimands[t] for t in empty)} gives no weight to one of the "
            "arms. Choose an estimand whose tilting function is positive at these scores."
        )


def with_the_designs_evidence(
    layout: Layout, fitted: Fitted, effects: Effects, reference: Table, plan: Plan
) -> Effects:
    def rerun(changed: Layout) -> Estimated:
        own = plan.outcome.effects(changed, fitted.weights, reference)
        assert own
        return estimate_all(changed, own)

    return replace(
        effects, evidence=plan.design.evidence(layout, effects, rerun) + effects.evidence
    )


def the_crude_effect(layout: Layout, plan: Plan) -> tuple[Evidence, ...]:
    is_wanted = layout.spec.outcomes and plan.design.traits.needs_weights
    return (CrudeEvidence.of(layout, plan.outcome),) if is_wanted else ()


class OfWeights(NamedTuple):
    """What the weights show with no outcome."""

    summary: WeightSummary
    by_row: ByRow
    distributions: Later[Distributions] | None
    n_patients: int | None
    about_levels: list[Diagnostic]
    about_units: list[Diagnostic]


def of_weights(layout: Layout, fitted: Fitted) -> OfWeights:
    table, weights, distributions = layout.table, fitted.weights, None
    about_levels = across.findings(checks.about_levels, layout)
    about_units = across.findings(checks.about_units, layout, weights)
    by_row = summary.by_row(layout, weights, fitted.scores)
    if across.in_parts():
        distributions = across.later(summary.distributions, by_row, layout.arms.without_rows())
    own = summary.summary_of(layout, weights, fitted.scores, fitted.coefficients, fitted.balance)
    count = roles.count_patients(table, str(layout.spec.id)) if table.repeats_patients else None
    return OfWeights(own, by_row, distributions, count, about_levels, about_units)


def recorded(
    layout: Layout,
    fitted: Fitted,
    shown: OfWeights,
    effects: Effects | None,
    estimated: Estimated | None,
    plan: Plan,
    diagnostics: list[Diagnostic],
) -> Analysis:
    """Only what the result needs, so that the table and the models can be let go."""
    table, spec = layout.table, layout.spec
    parts: list[Fitted | Effects] = [fitted, effects] if effects else [fitted]
    evidence = tuple(own for part in parts for own in part.evidence)
    found = [*diagnostics, *checks.about_clusters(layout), *shown.about_levels]
    found += checks.about_dropped(layout, {column for part in parts for column in part.dropped})
    found += [*shown.about_units, *checks.about_imputation(table)]
    design = plan.design.describe(layout, found)
    found += (own for part in parts for own in part.diagnostics)
    found += (own for each in evidence for own in each.diagnostics())
    return Analysis(
        spec=spec,
        arms=layout.arms.without_rows(),
        labels=layout.labels,
        columns_read=table.columns_read,
        excluded=table.excluded,
        n_patients=shown.n_patients,
        n_clusters=layout.n_clusters,
        design_df=layout.sample.sampling.df,
        diagnostics=found,
        by_row=shown.by_row,
        summary=shown.summary,
        design=design,
        weights=fitted.description,
        estimated=estimated,
        evidence=evidence,
        imputed={name: int(rows.sum()) for name, rows in table.imputed.items() if rows.any()},
        imputed_from=table.imputed_from,
        distributions=shown.distributions,
        in_parts=across.in_parts(),
    )
