"""The warnings of an analysis. Each says what was found, and what to do about it."""

from collections.abc import Iterable, Iterator

import numpy as np

from wate_dist.analysis.prepare import Layout
from wate_dist.errors import counted, listing
from wate_dist.reporting.formats import to_precision
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.means import ArmMeans
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.estimands import Own
from wate_dist.stats.inference import Inference
from wate_dist.stats.methods import FIXED_SCORE_METHODS
from wate_dist.stats.models.scores import NEGLIGIBLE
from wate_dist.stats.status import Status

_EDGE = 0.02  # scores this near 0 or 1 are extreme, if more than _EDGE_SHARE of rows have one
_EDGE_SHARE = 0.05
_LOW_EFFECTIVE_SHARE = 0.2
_FEW_UNITS = 20
_MATERIAL = 0.5  # standard errors by which a corrected limit moves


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


def about_fits(layout: Layout, means: ArmMeans) -> Iterator[str]:
    def named(columns: Iterable[int]) -> str:
        return listing(repr(layout.labels[j]) for j in sorted(columns))

    yield from _about_levels(layout)
    scores, in_arms = means.weighting.scores, [set(model.aliased) for model in means.models]
    everywhere = set.intersection(*in_arms or [set()]).union(
        scores.model.aliased if scores.model else ()
    )
    if everywhere:
        yield (
            f"Dropped {named(everywhere)}: constant, or a duplicate or combination of earlier "
            "covariates. Remove such covariates to silence this."
        )
    for arm, model in zip(layout.arms.names, means.models, strict=False):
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
            "Effects for them rest on the outcome model alone. Use ATO, or set trim."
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
            f"{_FEW_UNITS} in an arm, intervals can be much too narrow. Prefer jack to sand, and "
            "read them with caution."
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
            yield (
                f"The tilting function {estimand.name!r} jumps at a score of {place:.3g}. Its "
                "standard errors, but for boot1, miss the rows that cross there when the scores "
                "are refitted. To leave out extreme scores use trim, or the smooth ATTZ(K)."
            )


def _about_methods(layout: Layout, inference: Inference) -> Iterator[str]:
    options, procedure = layout.options, layout.options.procedure
    fixed = [method for method in procedure.methods if method in FIXED_SCORE_METHODS]
    beyond = [estimand.name for estimand in procedure.estimands if estimand.name != "ATE"]
    if fixed and beyond and not options.propensity_scores:
        yield (
            f"When effects are heterogeneous, {listing(fixed)} cannot be trusted beyond ATE: "
            f"for {listing(beyond)} the intervals can be too narrow. Report jack, boot1 or sand."
        )
    for method, errors in inference.errors.items():
        if failed := errors.failed_resamples.max():
            yield (
                f"{method}: {failed:,} of {procedure.resamples:,} resamples failed and were left "
                "out, for losing an arm or its events, or for a mean outside the scale's range. "
                "The standard error may be too small: compare it with jack."
            )
        if irregular := errors.irregular_resamples.max():
            yield (
                f"{method}: in {irregular:,} of {procedure.resamples:,} resamples a rare level was "
                "missing or a model was separated. They were kept. Merge rare levels to avoid this."
            )
        for status in set(errors.status.ravel().tolist()) - {Status.OK}:
            remedy = "Use another method, or a simpler model."
            if status == Status.ZERO_SE:
                remedy = "Check that the outcome varies, and rescale it if its values are tiny."
            yield (
                f"{method} gave no standard error for some estimands ({Status(status).label}). "
                f"{remedy}"
            )


def _about_skew(layout: Layout, contrasts: Contrasts, inference: Inference) -> Iterator[str]:
    if "jack" not in inference.errors or "jack_skew" in inference.errors:
        return
    options, arms, se = layout.options, layout.arms, inference.errors["jack"].se
    plain, corrected = (
        np.array(inference.interval(method).limits(options.level))
        for method in ("jack", "jack_skew")
    )
    findings = []
    for t, c in np.argwhere((np.abs(corrected - plain).max(axis=0) > _MATERIAL * se).T):
        limits = contrasts.scale.reported(corrected[:, c, t])
        low, high = (to_precision(x, se[c, t] * x**contrasts.scale.logarithmic) for x in limits)
        pair = " versus ".join(arms.labels[a] for a in contrasts.pairs[c])
        where = f" ({pair})" * arms.several
        findings.append(f"{options.procedure.estimands[t].name}{where} {low} to {high}")
    if findings:
        yield (
            "A few rows or clusters carry the estimate, so jack's symmetric interval may miss too "
            f"often. Corrected for that, the interval is: {listing(findings)}. Add jack_skew to "
            "methods, and report it."
        )


def about_all(
    layout: Layout, means: ArmMeans, contrasts: Contrasts, inference: Inference
) -> Iterator[str]:
    yield from about_fits(layout, means)
    for check in (_about_units, _about_weights, _about_scores):
        yield from check(layout, means.weighting)
    yield from _about_methods(layout, inference)
    yield from _about_skew(layout, contrasts, inference)
