"""The warnings about models and weights. Each says what was found, and what to do about it."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.table import Table
from wate_dist.errors import Diagnostic, InputError, counted, listing
from wate_dist.stats import across
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.effects.balancing import Calibrated
from wate_dist.stats.effects.weights import Weights
from wate_dist.tables.columns import Factor

_LOW_EFFECTIVE_SHARE = 0.2
FEW_CLUSTERS = 30
_FEW_UNITS = 20
_MOST_NAMED, _MOST_ROWS = 5, 20_000


def about_levels(layout: Layout) -> Iterator[Diagnostic]:
    arms = layout.arms

    def by_arm(factor: Factor) -> Ints:
        own = (factor[arms.of_rows == arm] for arm in range(len(arms.labels)))
        return np.array(across.each(lambda rows: rows.counts, own))

    found_counts = across.each(by_arm, layout.factors.values())
    for (name, factor), counts in zip(layout.factors.items(), found_counts, strict=True):
        if not (lacking := counts == 0).any():
            continue
        levels = listing(repr(factor.levels[i]) for i in np.flatnonzero(lacking.any(axis=0)))
        found = f"one arm only has the level {levels}"
        if arms.several:
            without = listing(arms.names[a] for a in np.flatnonzero(lacking.any(axis=1)))
            found = f"the level {levels} is absent from the arm {without}"
        yield Diagnostic(
            "level_without_counterpart",
            f"In {name!r}, {found}, so its rows have no counterpart. Merge it with another level, "
            "or remove its rows.",
            name,
        )


def about_clusters(layout: Layout) -> Iterator[Diagnostic]:
    """A survey's intervals allow for few units by their degrees of freedom."""
    count, enrolment = layout.n_clusters, layout.table.enrolment
    if enrolment and count and count < FEW_CLUSTERS and np.isinf(layout.sample.sampling.df):
        yield Diagnostic(
            "few_clusters",
            f"There are only {count} clusters in {enrolment.column!r}, so the intervals may be too "
            f"narrow. {layout.spec.advice_on_few_units}",
        )


def about_units(layout: Layout, weighting: Weights) -> Iterator[Diagnostic]:
    """Every standard error here rests on many independent units in each arm."""
    sample = layout.sample
    # A survey's degrees of freedom already allow for having few units.
    least = _FEW_UNITS if np.isinf(sample.sampling.df) else _FEW_UNITS // 2
    unit, findings = "row" if sample.clusters is None else "cluster", []

    def sums(rows: slice) -> tuple[Floats, Floats, int]:
        weights = sample.counted(sample.by_unit(weighting.w[:, rows], rows))
        size = rows.stop - rows.start
        if sample.clusters is not None:
            size = np.count_nonzero(sample.counted(sample.by_unit(np.ones((1, size)), rows)))
        return across.total(lambda: (weights.sum(axis=1), np.vecdot(weights, weights), size))

    by_arm = zip(layout.arms.names, across.each(sums, sample.arms), strict=True)
    for arm, (total, squares, units) in by_arm:
        effective = total**2 / squares
        if few := [t for t, size in enumerate(effective) if size < least - 1e-9]:
            findings.append(
                f"the {arm} arm's {counted(units, unit)} count as {effective[few].min():.1f} "
                f"({listing(layout.spec.estimands[t] for t in few)})"
            )
    if findings:
        yield Diagnostic(
            "few_effective_units",
            f"Few effective {unit}s: given their weights, {'; '.join(findings)}. With under "
            f"{least} in an arm, intervals can be much too narrow. "
            + layout.spec.advice_on_few_units,
        )


def named_columns(layout: Layout, columns: Iterable[int]) -> str:
    return listing(repr(layout.column_names[j]) for j in sorted(columns))


def about_dropped(layout: Layout, columns: Iterable[int]) -> Iterator[Diagnostic]:
    """Of the columns that some model could not use for anybody."""
    by = layout.spec.by  # which is constant in a subgroup, as it should be
    within = (by, f"C({by})", f"factor({by})") if by else ()
    if names := named_columns(layout, {j for j in columns if layout.terms[j] not in within}):
        remedy = "Remove such covariates to silence this."
        if layout.spec.needs.outcome.over_time:
            remedy = "That is so at time zero. The models of later periods may still need them."
        yield Diagnostic(
            "dropped_covariates",
            f"Dropped {names}: constant, or a duplicate or combination of earlier covariates, so "
            f"the fit loses nothing. {remedy}",
            names,
        )


def few_carry_the_arm(layout: Layout, weights: Weights, arm: int, estimand: int) -> str | None:
    """A clause for `extreme_weights`, if the arm's effective size is a small part of its size."""
    size = weights.effective_sizes[arm, estimand]
    if size >= _LOW_EFFECTIVE_SHARE * layout.sample.effective_sizes[arm]:
        return None
    who = f"the {layout.sample.table_sizes[arm]:,} {layout.arms.names[arm]} rows"
    return f"under {layout.spec.estimands[estimand]} {who} count as {size:,.0f}"


def extreme_weights(findings: list[str], remedy: str) -> Iterator[Diagnostic]:
    if findings:
        yield Diagnostic(
            "extreme_weights",
            f"Extreme weights: {'; '.join(findings)}. Such estimates are unstable, and their "
            f"intervals may be too narrow. {remedy}",
        )


def about_imputation(table: Table) -> Iterator[Diagnostic]:
    if names := listing(map(repr, table.imputed_from.left_out)):
        yield Diagnostic(
            "imputation_leaves_out",
            f"The imputation models left out {names}, which has too many categories for its rows. "
            "If it goes with both the missing values and the outcome, the effects are biased. "
            "Give coarser groups in auxiliary, or impute with a multilevel model and use "
            "imputation_column.",
            names,
        )


def culprits(layout: Layout, columns: Sequence[int], target: Bools, arm: slice) -> str:
    """Columns whose target is out of the arm's range; or else those that stay furthest from it."""
    from scipy.optimize import nnls  # slow to import, and seldom needed

    sample = layout.sample
    # A category's first level is in no model, but may be the one that the arm lacks.
    own = set(layout.terms_of(columns))
    shown = np.array([j for j, term in enumerate(layout.terms) if j and term in own])
    x = sample.columns[shown, arm]
    wanted = across.mean(sample.columns[shown], sample.weights * target)
    low, high = across.limits(x)
    gaps = np.maximum(low - wanted, wanted - high)
    if gaps.max() <= 1e-9 and not across.in_parts():
        some = x[:, :: -(-x.shape[1] // _MOST_ROWS)]
        shares, _ = nnls(np.vstack([some, np.full(some.shape[1], 1e3)]), np.append(wanted, 1e3))
        gaps = np.abs(some @ shares - wanted)
    if gaps.max() <= 1e-9:  # the floor of the weights is at fault, so name the largest imbalances
        gaps = np.abs(across.mean(x) - wanted) / (across.sd(x) + 1e-9)
    worst = np.argsort(-gaps, kind="stable")[:_MOST_NAMED]
    return listing(repr(layout.column_names[shown[j]]) for j in worst if gaps[j] >= gaps.max() / 10)


def infeasible(
    layout: Layout, columns: Sequence[int], target: Bools, arm: int, purpose: str, remedy: str
) -> InputError:
    name = layout.arms.names[arm]
    names = culprits(layout, columns, target, layout.sample.arms[arm])
    return InputError(
        f"Exact balance is infeasible for {purpose}: no weights of this kind give the {name} arm "
        f"the means that it needs, least of all for {names}. {remedy}"
    )


def check_calibration(layout: Layout, weights: Calibrated, purpose: str, remedy: str) -> None:
    for arm, model in weights.models.items():
        if not model.is_balanced:
            raise infeasible(layout, weights.columns, weights.in_target, arm, purpose, remedy)


def about_weightless(layout: Layout, weights: Calibrated, estimand: str) -> Iterator[Diagnostic]:
    for arm, model in weights.models.items():
        if model.separated and (
            count := across.count(model.w < 1e-10 * across.total(model.w.sum()))
        ):
            yield Diagnostic(
                "weightless_patients",
                f"For the {estimand}, balance gives no weight to {layout.labels.count(count)} in "
                f"the {layout.arms.names[arm]} arm, since nobody in the target population is like "
                "them. The estimate is the same as without them.",
                f"{estimand} {arm}",
            )
