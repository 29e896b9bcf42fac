"""The warnings about models and weights. Each says what was found, and what to do about it."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from wate_dist.analysis.prepare import Layout
from wate_dist.errors import counted, listing
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.estimands import Own
from wate_dist.stats.models.glm import GLM
from wate_dist.stats.models.scores import NEGLIGIBLE, Scores

_EDGE = 0.02  # scores this near 0 or 1 are extreme, if more than _EDGE_SHARE of rows have one
_EDGE_SHARE = 0.05
_LOW_EFFECTIVE_SHARE = 0.2
_FEW_UNITS = 20


def _about_levels(layout: Layout) -> Iterator[str]:
    arms = layout.arms
    for name, factor in layout.factors.items():
        counts = np.array([factor[arms.of_rows == a].counts for a in range(len(arms.labels))])
        if not (lacking := counts == 0).any():
            continue
        levels = listing(repr(factor.levels[i]) for i in np.flatnonzero(lacking.any(axis=0)))
        found = f"one arm only has the level {levels}"
        if arms.several:
            without = listing(arms.names[a] for a in np.flatnonzero(lacking.any(axis=1)))
            found = f"the level {levels} is absent from the arm {without}"
        yield (
            f"In {name!r}, {found}, so its rows have no counterpart. Merge it with another level, "
            "or remove its rows."
        )


def about_fits(layout: Layout, scores: Scores, models: Sequence[GLM]) -> Iterator[str]:
    def named(columns: Iterable[int]) -> str:
        return listing(repr(layout.labels[j]) for j in sorted(columns))

    by = layout.options.by  # which is constant in a subgroup, as it should be
    within = (by, f"C({by})", f"factor({by})") if by else ()
    yield from _about_levels(layout)
    in_arms = [set(model.aliased) for model in models]
    everywhere = set.intersection(*in_arms or [set()]).union(
        scores.model.aliased if scores.model else ()
    )
    if unexpected := {j for j in everywhere if layout.terms[j] not in within}:
        yield (
            f"Dropped {named(unexpected)}: constant, or a duplicate or combination of earlier "
            "covariates, so the fit loses nothing. Remove such covariates to silence this."
        )
    for arm, model in zip(layout.arms.names, models, strict=False):
        if own := set(model.aliased) - everywhere:
            yield (
                f"Dropped {named(own)} from the {arm} arm's outcome model: constant or collinear "
                "in that arm, so its predictions there are guesses. Merge rare levels, or trim."
            )
        if model.separated:
            yield (
                f"The {arm} arm's outcome model shows separation: some covariate pattern has no "
                "events, or only events. Merge rare levels, or simplify outcome_model."
            )
    if scores.model and scores.model.separated:
        never = scores.e < NEGLIGIBLE
        closed = listing(layout.arms.names[a] for a in np.flatnonzero(never.any(axis=1)))
        rows = counted(int(never.any(axis=0).sum()), "row")
        edge = f"0 for the arm {closed}" if layout.arms.several else "0 or 1"
        yield (
            f"The score model shows separation: {rows} with a score of practically {edge}. "
            "Effects for them rest on extrapolation alone. Use ATO, or set trim."
        )


def _about_weights(layout: Layout, weighting: Weighting) -> Iterator[str]:
    sample, count, findings = layout.sample, len(layout.arms.labels), []
    edge = 2 * _EDGE / count
    edge_rows = (weighting.scores.e < edge).sum(axis=1)
    # Each arm's score near 0 in turn, and then all equal.
    probes = np.where(np.eye(count, count + 1), 1e-9, 1)
    for t, tilt in enumerate(weighting.tilts):
        g = tilt.g(probes / probes.sum(axis=0))
        for arm, (name, rows) in enumerate(zip(layout.arms.names, sample.arms, strict=True)):
            if g[arm] < 1e-3 * g.max():  # this arm's weights are bounded
                continue
            prior, size = sample.weights[rows], weighting.effective_sizes[arm, t]
            if size < _LOW_EFFECTIVE_SHARE * prior.sum() ** 2 / (prior @ prior):
                findings.append(
                    f"under {tilt.name} the {len(prior):,} {name} rows count as {size:,.0f}"
                )
            elif edge_rows[arm] > _EDGE_SHARE * sample.n:
                where = f"under {edge:.2g} for {name}" if count > 2 else f"within {edge} of {arm}"
                findings.append(f"{tilt.name} covers {edge_rows[arm]:,} rows with scores {where}")
    if findings:
        yield (
            f"Extreme weights: {'; '.join(findings)}. Such estimates are unstable, and their "
            "intervals may be too narrow. Consider ATO, whose weights are bounded, or set trim."
        )


def _about_units(layout: Layout, weighting: Weighting) -> Iterator[str]:
    """Every standard error here rests on many independent units in each arm."""
    sample = layout.sample
    unit, findings = "row" if sample.clusters is None else "cluster", []
    for arm, rows in zip(layout.arms.names, sample.arms, strict=True):
        weights = sample.by_unit(weighting.w[:, rows], rows)
        effective = weights.sum(axis=1) ** 2 / np.einsum("ij,ij->i", weights, weights)
        if few := [t for t, size in enumerate(effective) if size < _FEW_UNITS - 1e-9]:
            units = (
                rows.stop - rows.start
                if sample.clusters is None
                else len(set(sample.clusters[rows]))
            )
            findings.append(
                f"the {arm} arm's {counted(units, unit)} count as {effective[few].min():.1f} "
                f"({listing(weighting.tilts[t].name for t in few)})"
            )
    if findings:
        yield (
            f"Few effective {unit}s: given their weights, {'; '.join(findings)}. With under "
            f"{_FEW_UNITS} in an arm, intervals can be much too narrow. "
            + layout.options.small_advice
        )


def _about_scores(layout: Layout, weighting: Weighting) -> Iterator[str]:
    """Where the scores define the target population, a standard error must follow them."""
    options, estimands = layout.options, weighting.tilts
    beyond = [estimand.name for estimand in estimands if estimand.name != "ATE"]
    if beyond and options.propensity_scores and np.ptp(weighting.scores.e[0]) > 0:
        yield (
            f"The scores in {options.propensity_scores!r} are treated as known. If they were "
            f"estimated, every method's intervals for {listing(beyond)} can be too narrow. To "
            "allow for that, give their model as propensity instead."
        )
    if options.propensity_scores:
        e, weights = weighting.scores.e[0], layout.sample.weights
        first, second = (np.average(e[rows], weights=weights[rows]) for rows in layout.sample.arms)
        if second - first > 3 * e.std() * np.sqrt(sum(1 / n for n in layout.sample.sizes)) + 1e-9:
            arm, other = layout.arms.labels
            yield (
                f"The scores in {options.propensity_scores!r} were taken as the probability of "
                f"{arm!r}, but they are higher in {other!r}. If they are that arm's, derive 1 "
                "minus them, or the effects are wrong."
            )
    for estimand in estimands:
        if isinstance(estimand, Own) and (place := estimand.estimand.jump()) is not None:
            exception = "" if options.learning else ", but for boot1,"
            yield (
                f"The tilting function {estimand.name!r} jumps at a score of {place:.3g}. Its "
                f"standard errors{exception} miss the rows that cross there when the scores "
                "are refitted. To leave out extreme scores use trim, or the smooth ATTZ(K)."
            )


def about_design(layout: Layout, weighting: Weighting, models: Sequence[GLM]) -> Iterator[str]:
    yield from about_fits(layout, weighting.scores, models)
    for check in (_about_units, _about_weights, _about_scores):
        yield from check(layout, weighting)
