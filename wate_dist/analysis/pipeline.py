"""An analysis, from a table and a checked plan to a result. `steps` has the details."""

import functools
from dataclasses import replace

from wate_dist.analysis import steps
from wate_dist.analysis.assembly import assemble
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.inference import estimate_all
from wate_dist.analysis.outcomes.base import Effects
from wate_dist.analysis.outcomes.over_time.result import MsmResult, fit_structural_model
from wate_dist.analysis.plan import Plan
from wate_dist.analysis.pooling import pool_splits
from wate_dist.analysis.record import Analysis, Estimated
from wate_dist.analysis.repeat.data_sets import DataSets
from wate_dist.analysis.repeat.subgroups import with_subgroups
from wate_dist.analysis.result import Result, Weighing
from wate_dist.analysis.weights.base import Fitted, Splits
from wate_dist.analysis.weights.truncation import truncated
from wate_dist.backends.process import one_thread
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import Diagnostic, explained_by
from wate_dist.stats import across
from wate_dist.tables.loading import Loaded


def analyse(
    data: Loaded, plan: Plan, backend: BackendSettings, diagnostics: list[Diagnostic]
) -> Weighing | Result | MsmResult:
    """Choose the patients, analyse each imputed data set of each subgroup, and make the tables."""
    with one_thread(), explained_by(diagnostics):
        plan, data = plan.with_tables(data, diagnostics)
        if not plan.has_arms:
            return fit_structural_model(data, plan, backend, diagnostics)
        data_sets = DataSets.of(data, plan, diagnostics)
        del data  # so a large table is held once, unless the caller keeps it
        pooled = functools.partial(DataSets.pooled, analyse=_of_table, backend=backend)
        if plan.spec.by:
            return with_subgroups(data_sets, pooled, diagnostics)
        return assemble(pooled(data_sets), data_sets.first.index, diagnostics)


def _of_table(table: Table, reference: Table, plan: Plan, backend: BackendSettings) -> Analysis:
    """Trim a complete table, lay it out as arrays, and fit its weights."""
    diagnostics: list[Diagnostic] = []
    layout = steps.laid_out(steps.trimmed(table, plan, backend), plan, backend, diagnostics)
    crude = steps.the_crude_effect(layout, plan)
    fitted = plan.weighting.fit(layout)
    if isinstance(fitted, Splits):
        splits = [_under_weights(layout, own, reference, plan, diagnostics) for own in fitted.fits]
        analysis = pool_splits(splits, len(table.index), fitted.summed_up(splits))
    else:
        analysis = _under_weights(layout, truncated(layout, fitted), reference, plan, diagnostics)
    return replace(analysis, evidence=analysis.evidence + crude)


def _under_weights(
    layout: Layout, fitted: Fitted, reference: Table, plan: Plan, diagnostics: list[Diagnostic]
) -> Analysis:
    """Estimate the outcome's effects, and run every variance method on them."""
    steps.check_every_arm_has_weight(layout, fitted.weights)
    fitted = replace(fitted, weights=plan.outcome.reweigh(layout, fitted.weights))

    def estimates() -> tuple[Effects | None, Estimated | None]:
        if (effects := plan.outcome.effects(layout, fitted.weights, reference)) is None:
            return None, None
        effects = steps.with_the_designs_evidence(layout, fitted, effects, reference, plan)
        return effects, estimate_all(layout, effects)

    (effects, estimated), shown = across.together(
        estimates, lambda: steps.of_weights(layout, fitted)
    )
    return steps.recorded(layout, fitted, shown, effects, estimated, plan, diagnostics)
