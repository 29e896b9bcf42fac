"""Warnings about a finished analysis: its balance and its standard errors."""

import math
from collections.abc import Iterator

import numpy as np

from wate_dist.analysis.frames import Frames
from wate_dist.analysis.record import Analysis, Estimated
from wate_dist.errors import Diagnostic, listing
from wate_dist.results.labels import to_precision
from wate_dist.results.records import BALANCED
from wate_dist.stats.baseline import spread_by_chance
from wate_dist.stats.methods import DRAWN, FIXED_SCORE_METHODS
from wate_dist.stats.status import Status

# Small samples often pass the usual limit by chance, which their intervals allow for.
_ALWAYS = 0.25
_MATERIAL = 0.5  # standard errors by which a corrected limit moves
_FEW_RESAMPLES = 50  # which leave an SD uncertain by a tenth, and an IQR by a sixth
_TOLD_ALREADY = {Status.OK, Status.NO_EVENTS, Status.NO_FOLLOW_UP, Status.SEPARATED}


def about_imbalance(analysis: Analysis) -> Iterator[Diagnostic]:
    if analysis.arms.doses or not analysis.spec.needs.design.needs_weights:
        return
    balance, findings = analysis.summary.balance, []
    sizes = np.abs(balance.values).round(2)  # as a report shows them
    limits = (2 * spread_by_chance(analysis.summary.effective_sizes)).clip(BALANCED, _ALWAYS)
    if analysis.spec.needs.design.by_means:  # which were to be met exactly
        limits[:] = BALANCED
    for tilt, own, limit in zip(
        analysis.spec.procedure.estimands, sizes.T[1:], limits, strict=True
    ):
        worst = [row for row in np.argsort(-own, kind="stable") if own[row] > limit]
        if worst and not tilt.other_populations():  # whose arms differ by design
            named = (f"{balance.covariates[row]!r} ({own[row]:.2f})" for row in worst)
            findings.append(f"{listing(named, 3)} under {tilt.name}")
    if findings:
        exact = "" if analysis.weights.target_size else "the ATO with a logistic score, or "
        remedy = (
            "Put it in the weights' model, with a curve or an interaction; or use "
            f"{exact}weighting='ebal', which balances that model's terms exactly."
        )
        if analysis.spec.truncate:
            remedy = "Truncation undoes some balance, so raise truncate or leave it out."
        yield Diagnostic(
            "imbalance",
            f"After weighting, the standardized difference is over {BALANCED} for "
            f"{'; '.join(findings)}. If that is a confounder, some bias may remain. {remedy}",
        )


def _about_methods(analysis: Analysis, estimated: Estimated) -> Iterator[Diagnostic]:
    procedure = analysis.spec.procedure
    fixed = [method for method in procedure.methods if method in FIXED_SCORE_METHODS]
    beyond = [estimand.name for estimand in procedure.estimands if estimand.name != "ATE"]
    if fixed and beyond and analysis.weights.is_estimated:
        yield Diagnostic(
            "fixed_weights_method",
            f"When effects are heterogeneous, {listing(fixed)} cannot be trusted beyond ATE: "
            f"for {listing(beyond)} the intervals can be too narrow. Report jack, boot1 or sand.",
        )
    reweighs = analysis.weights.is_estimated or "censoring_model" in analysis.spec.needs.models
    if "boot2" in fixed and reweighs and not analysis.spec.augmented:
        yield Diagnostic(
            "fixed_weights_method",
            "boot2 holds the weights fixed, and so misses the precision that fitting them gains. "
            "With no outcome model, its intervals can be several times too wide. Report jack or "
            "sand.",
            "boot2",
        )
    if procedure.methods == ("sand_known",) and analysis.weights.is_estimated:
        yield Diagnostic(
            "fixed_weights_method",
            "sand_known ignores that the weights were fitted. Its intervals are usually too wide, "
            "and beyond the ATE can be too narrow. Add jack or sand to methods.",
            "sand_known",
        )
    drawn = [method for method in procedure.methods if method in DRAWN]
    if drawn and procedure.resamples < _FEW_RESAMPLES:
        yield Diagnostic(
            "few_resamples",
            f"With only {procedure.resamples} resamples, the standard errors of {listing(drawn)} "
            "change with the seed, and can be far too small. Set resamples to 200 or more.",
        )
    for j, method in enumerate(procedure.methods):
        if (failed := estimated.failed_resamples[..., j].max()) and method == "replicates":
            yield Diagnostic(
                "failed_resamples",
                f"Under {failed:,} of the replicate weights there is no estimate, as when an arm "
                "or its events are lost. Their formula needs them all. Use methods='jack', which "
                "linearizes the same replicates.",
                method,
            )
        elif failed:
            yield Diagnostic(
                "failed_resamples",
                f"{method}: {failed:,} of {procedure.resamples:,} resamples failed and were left "
                "out. A resample fails if it loses an arm or its events, if it cannot be balanced, "
                "or if a mean is outside the scale's range. Those are not a random part, so the "
                "standard error may be too small: compare it with jack.",
                method,
            )
        of_how_many = (
            "replicates" if method == "replicates" else f"of {procedure.resamples:,} resamples"
        )
        if irregular := estimated.irregular_resamples[..., j].max():
            yield Diagnostic(
                "irregular_resamples",
                f"{method}: in {irregular:,} {of_how_many} a rare level was "
                "missing or a model was separated. They were kept. Merge rare levels to avoid "
                "this.",
                method,
            )
        for status in set(estimated.status[..., j].ravel().tolist()) - _TOLD_ALREADY:
            remedy = "Use another method, or a simpler model."
            if status == Status.ZERO_SE:
                remedy = estimated.advice_on_zero_error
            yield Diagnostic(
                "no_standard_error",
                f"{method} gave no standard error for some estimands ({Status(status).label}). "
                f"{remedy}",
                method,
            )


def _about_skew(analysis: Analysis, estimated: Estimated) -> Iterator[Diagnostic]:
    asked, effects = analysis.spec.procedure.methods, estimated.effects
    if "jack" not in asked:
        return
    limits = np.array(effects.limits(analysis.spec.level))
    moved = np.abs(limits - limits[..., [asked.index("jack")]]).max(axis=0) > _MATERIAL * effects.se
    if not moved[..., estimated.methods.index("jack_skew")].any():
        return
    frames, findings = Frames(analysis, estimated), []
    chosen = frames.by_contrast(["jack_skew"], moved=moved)["moved"]
    ratios = {measure.name for measure in estimated.measures if measure.logarithmic}
    for row in frames.effects(["jack_skew"])[chosen].to_dict("records"):
        is_ratio = row.get("measure") in ratios
        ends = row["ci_low"], row["ci_high"]
        low, high = (to_precision(end, row["se"] * (end if is_ratio else 1)) for end in ends)
        words = [row["estimand"], row.get("measure")]
        words += [f"at {row['time']:.15g}"] if math.isfinite(row.get("time", math.nan)) else []
        words += [f"({row['arm']} versus {row['versus']})"] if analysis.arms.several else []
        findings.append(" ".join(filter(None, [*words, f"{low} to {high}"])))
    remedy = "Report jack_skew" if "jack_skew" in asked else "Add jack_skew to methods to report it"
    yield Diagnostic(
        "skewed_estimate",
        "A few rows or clusters carry the estimate, so jack's symmetric interval may miss too "
        f"often. Corrected for that, the interval is: {listing(findings)}. {remedy}.",
    )


def _about_imputations(analysis: Analysis, estimated: Estimated) -> Iterator[Diagnostic]:
    if estimated.missing_information is None:
        return
    asked = len(analysis.spec.procedure.methods)  # they come first
    most = np.nan_to_num(estimated.missing_information[..., :asked]).max()
    if (needed := 100 * most) > analysis.imputations:  # the rule of White, Royston and Wood
        yield Diagnostic(
            "few_imputations",
            f"Up to {most:.0%} of the information is missing, so with {analysis.imputations} "
            "imputations the intervals would change noticeably with the seed. "
            f"Use {math.ceil(needed / 10) * 10} or more.",
        )


def about_errors(analysis: Analysis, estimated: Estimated) -> Iterator[Diagnostic]:
    for check in (_about_methods, _about_skew, _about_imputations):
        yield from check(analysis, estimated)
