"""The steps of `pipeline` that hand one choice's work on to the next."""

from dataclasses import replace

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
from wate_dist.analysis.record import Analysis, Estimated
from wate_dist.analysis.weights import summary
from wate_dist.analysis.weights.base import Fitted
from wate_dist.analysis.weights.scores import ScoreMethod
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import Diagnostic, InputError, listing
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
    if len(empty := np.flatnonzero(~(weights.arm_totals > 0).all(axis=0))):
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


def with_the_crude_effect(analysis: Analysis, layout: Layout, plan: Plan) -> Analysis:
    if not (analysis.estimated and plan.design.traits.needs_weights):
        return analysis
    return replace(analysis, evidence=(*analysis.evidence, CrudeEvidence.of(layout, plan.outcome)))


def recorded(
    layout: Layout,
    fitted: Fitted,
    effects: Effects | None,
    estimated: Estimated | None,
    plan: Plan,
    diagnostics: list[Diagnostic],
) -> Analysis:
    """Only what the result needs, so that the table and the models can be let go."""
    table, spec, weights = layout.table, layout.spec, fitted.weights
    parts: list[Fitted | Effects] = [fitted, effects] if effects else [fitted]
    evidence = tuple(own for part in parts for own in part.evidence)
    found = [*diagnostics, *checks.about_clusters(layout), *checks.about_levels(layout)]
    found += checks.about_dropped(layout, {column for part in parts for column in part.dropped})
    found += [*checks.about_units(layout, weights), *checks.about_imputation(table)]
    design = plan.design.describe(layout, found)
    found += (own for part in parts for own in part.diagnostics)
    found += (own for each in evidence for own in each.diagnostics())
    return Analysis(
        spec=spec,
        arms=layout.arms.without_rows(),
        labels=layout.labels,
        columns_read=table.columns_read,
        excluded=table.excluded,
        n_patients=roles.count_patients(table, str(spec.id)) if table.repeats_patients else None,
        n_clusters=layout.n_clusters,
        design_df=layout.sample.sampling.df,
        diagnostics=found,
        by_row=summary.by_row(layout, weights, fitted.scores),
        summary=summary.summary_of(layout, weights, fitted.scores, fitted.coefficients),
        design=design,
        weights=fitted.description,
        estimated=estimated,
        evidence=evidence,
        imputed={name: int(rows.sum()) for name, rows in table.imputed.items() if rows.any()},
        imputed_from=table.imputed_from,
    )
