"""The warnings of an analysis. Each says what was found, and what to do about it."""

from collections.abc import Iterable, Iterator

import numpy as np

from wate_dist.analysis.options import Options
from wate_dist.analysis.prepare import Layout
from wate_dist.errors import counted, listing
from wate_dist.stats.estimator import Weighting
from wate_dist.stats.fits import Fitted
from wate_dist.stats.inference import Inference
from wate_dist.stats.methods import FIXED_SCORE_METHODS
from wate_dist.stats.procedure import Procedure
from wate_dist.stats.status import Status

_ARMS = ("treated", "control")
_EDGE = 0.02  # scores this near 0 or 1 are extreme, if more than _EDGE_SHARE of rows have one
_EDGE_SHARE = 0.05
_LOW_EFFECTIVE_SHARE = 0.2
_FEW_UNITS = 20


def about_fits(layout: Layout, fitted: Fitted) -> Iterator[str]:
    def named(columns: Iterable[int]) -> str:
        return listing(repr(layout.labels[j]) for j in sorted(columns))

    for name, factor in layout.factors.items():
        arms = [set(factor[rows].in_use().levels) for _, rows in layout.treatment.arms]
        if lone := sorted(arms[0] ^ arms[1]):
            yield (
                f"In {name!r}, one arm only has the level {listing(map(repr, lone))}, so its "
                "rows have no counterpart. Merge it with another level, or remove its rows."
            )

    score, arms_fits = fitted.scores[0], fitted.outcomes[0]
    in_both = set(arms_fits[0].aliased) & set(arms_fits[1].aliased)
    if everywhere := in_both | set(score.aliased):
        yield (
            f"Dropped {named(everywhere)}: constant, or a duplicate or combination of earlier "
            "covariates. Remove such covariates to silence this."
        )
    for arm, fit in zip(_ARMS, arms_fits, strict=True):
        if own := set(fit.aliased) - everywhere:
            yield (
                f"Dropped {named(own)} from the {arm} arm's outcome model: constant or collinear "
                "in that arm, so its predictions there are guesses. Merge rare levels, or trim."
            )
        if fit.separated:
            yield (
                f"The {arm} arm's outcome model shows separation: some covariate pattern has no "
                "events, or only events. Merge rare levels, or simplify outcome_model."
            )
    if score.separated:
        rows = int((np.abs(score.residual) < 1e-6).sum())
        yield (
            f"The score model shows separation: {counted(rows, 'row')} with a score of practically "
            "0 or 1. Effects for them rest on the outcome model alone. Use ATO, or set trim."
        )


def about_weights(weighting: Weighting, procedure: Procedure) -> Iterator[str]:
    e, sample = weighting.score.mean, weighting.score.sample
    findings = []
    edge_rows = (e < _EDGE).sum(), (e > 1 - _EDGE).sum()
    for t, estimand in enumerate(procedure.estimands):
        g = np.broadcast_to(estimand.g(np.array([1e-9, 1 - 1e-9, 0.5])), 3)
        for arm, rows in enumerate(sample.arms):
            if g[arm] < 1e-3 * g.max():  # this arm's weights are bounded
                continue
            prior, size = sample.weights[rows], weighting.effective_sizes[arm, t]
            if size < _LOW_EFFECTIVE_SHARE * prior.sum() ** 2 / (prior @ prior):
                findings.append(
                    f"under {estimand.name} the {len(prior):,} {_ARMS[arm]} rows "
                    f"count as {size:,.0f}"
                )
            elif edge_rows[arm] > _EDGE_SHARE * sample.n:
                findings.append(
                    f"{estimand.name} covers {edge_rows[arm]:,} rows with scores within "
                    f"{_EDGE} of {arm}"
                )
    if findings:
        yield (
            f"Extreme weights: {'; '.join(findings)}. Such estimates are unstable, and their "
            "intervals may be too narrow. Consider ATO, whose weights are bounded, or set trim."
        )


def about_units(weighting: Weighting, procedure: Procedure) -> Iterator[str]:
    """Every standard error here rests on many independent units in each arm."""
    sample = weighting.score.sample
    unit, findings = "row" if sample.clusters is None else "cluster", []
    for arm, rows in zip(_ARMS, sample.arms, strict=True):
        weights = sample.by_unit(weighting.weights[:, rows], rows)
        effective = weights.sum(axis=1) ** 2 / np.einsum("ij,ij->i", weights, weights)
        if few := [t for t, size in enumerate(effective) if size < _FEW_UNITS - 1e-9]:
            units = (
                rows.stop - rows.start
                if sample.clusters is None
                else len(set(sample.clusters[rows]))
            )
            findings.append(
                f"the {arm} arm's {counted(units, unit)} count as {effective[few].min():.1f} "
                f"({listing(procedure.estimands[t].name for t in few)})"
            )
    if findings:
        yield (
            f"Few effective {unit}s: given their weights, {'; '.join(findings)}. With under "
            f"{_FEW_UNITS} in an arm, intervals can be much too narrow. Prefer jack to sand, and "
            "read them with caution."
        )


def about_scores(weighting: Weighting, options: Options) -> Iterator[str]:
    """Where the scores define the target population, a standard error must follow them."""
    estimands = options.procedure.estimands
    beyond = [estimand.name for estimand in estimands if estimand.name != "ATE"]
    if beyond and options.propensity_scores and np.ptp(weighting.score.mean) > 0:
        yield (
            f"The scores in {options.propensity_scores!r} are treated as known. If they were "
            f"estimated, every method's intervals for {listing(beyond)} can be too narrow. To "
            "allow for that, give their model as propensity instead."
        )
    for estimand in estimands:
        if (place := estimand.jump()) is not None:
            yield (
                f"The tilting function {estimand.name!r} jumps at a score of {place:.3g}. Its "
                "standard errors, but for boot1, miss the rows that cross there when the scores "
                "are refitted. To leave out extreme scores use trim, or the smooth ATTZ(K)."
            )


def about_methods(inference: Inference, options: Options) -> Iterator[str]:
    procedure = options.procedure
    fixed = [method for method in procedure.methods if method in FIXED_SCORE_METHODS]
    beyond = [estimand.name for estimand in procedure.estimands if estimand.name != "ATE"]
    if fixed and beyond and not options.propensity_scores:
        yield (
            f"When effects are heterogeneous, {listing(fixed)} cannot be trusted beyond ATE: "
            f"for {listing(beyond)} the intervals can be too narrow. Report jack, boot1 or sand."
        )
    for j, method in enumerate(procedure.methods):
        if failed := inference.failed_resamples[..., j].max():
            yield (
                f"{method}: {failed:,} of {procedure.resamples:,} resamples failed and were left "
                "out, for losing an arm or its events, or for a mean outside the scale's range. "
                "The standard error may be too small: compare it with jack."
            )
        if irregular := inference.irregular_resamples[..., j].max():
            yield (
                f"{method}: in {irregular:,} of {procedure.resamples:,} resamples a rare level was "
                "missing or a model was separated. They were kept. Merge rare levels to avoid this."
            )
        for status in set(inference.status[..., j].ravel().tolist()) - {Status.OK}:
            remedy = "Use another method, or a simpler model."
            if status == Status.ZERO_SE:
                remedy = "Check that the outcome varies, and rescale it if its values are tiny."
            yield (
                f"{method} gave no standard error for some estimands ({Status(status).label}). "
                f"{remedy}"
            )
