"""The warnings about a finished analysis's standard errors, after any pooling."""

import math
from collections.abc import Iterator

import numpy as np

from wate_dist.analysis.frames import Frames
from wate_dist.analysis.piece import Estimated, Piece
from wate_dist.errors import listing
from wate_dist.reporting.formats import to_precision
from wate_dist.stats.methods import FIXED_SCORE_METHODS, METHODS
from wate_dist.stats.status import Status

_MATERIAL = 0.5  # standard errors by which a corrected limit moves
_FEW_RESAMPLES = 50  # which leave an SD uncertain by a tenth, and an IQR by a sixth
_TOLD_ALREADY = {Status.OK, Status.NO_EVENTS, Status.NO_FOLLOW_UP, Status.SEPARATED}


def _about_methods(piece: Piece, estimated: Estimated) -> Iterator[str]:
    options, procedure = piece.options, piece.options.procedure
    fixed = [method for method in procedure.methods if method in FIXED_SCORE_METHODS]
    beyond = [estimand.name for estimand in procedure.estimands if estimand.name != "ATE"]
    if fixed and beyond and not options.propensity_scores:
        yield (
            f"When effects are heterogeneous, {listing(fixed)} cannot be trusted beyond ATE: "
            f"for {listing(beyond)} the intervals can be too narrow. Report jack, boot1 or sand."
        )
    drawn = [method for method in procedure.methods if METHODS[method].kind != "closed"]
    if drawn and procedure.resamples < _FEW_RESAMPLES:
        yield (
            f"With only {procedure.resamples} resamples, the standard errors of {listing(drawn)} "
            "change with the seed, and can be far too small. Set resamples to 200 or more."
        )
    for j, method in enumerate(procedure.methods):
        if failed := estimated.failed_resamples[..., j].max():
            yield (
                f"{method}: {failed:,} of {procedure.resamples:,} resamples failed and were left "
                "out, for losing an arm or its events, or for a mean outside the scale's range. "
                "The standard error may be too small: compare it with jack."
            )
        if irregular := estimated.irregular_resamples[..., j].max():
            yield (
                f"{method}: in {irregular:,} of {procedure.resamples:,} resamples a rare level was "
                "missing or a model was separated. They were kept. Merge rare levels to avoid this."
            )
        for status in set(estimated.status[..., j].ravel().tolist()) - _TOLD_ALREADY:
            remedy = "Use another method, or a simpler model."
            if status == Status.ZERO_SE:
                remedy = "Check that the outcome varies, and rescale it if its values are tiny."
                remedy = (
                    "By then no row, or every row, has had the event."
                    if options.survival
                    else remedy
                )
            yield (
                f"{method} gave no standard error for some estimands ({Status(status).label}). "
                f"{remedy}"
            )


def _about_skew(piece: Piece, estimated: Estimated) -> Iterator[str]:
    asked, effects = piece.options.procedure.methods, estimated.effects
    if "jack" not in asked:
        return
    limits = np.array(effects.limits(piece.options.level))
    moved = np.abs(limits - limits[..., [asked.index("jack")]]).max(axis=0) > _MATERIAL * effects.se
    if not moved[..., estimated.methods.index("jack_skew")].any():
        return
    frames, findings = Frames(piece, estimated), []
    chosen = frames.by_contrast(["jack_skew"], moved=moved)["moved"]
    for row in frames.effects(["jack_skew"])[chosen].to_dict("records"):
        ratio = (
            piece.options.procedure.scale != "difference" or row.get("measure") == "hazard_ratio"
        )
        low, high = (to_precision(x, row["se"] * x**ratio) for x in (row["ci_low"], row["ci_high"]))
        words = [row["estimand"], row.get("measure")]
        words += [f"at {row['time']:.15g}"] if math.isfinite(row.get("time", math.nan)) else []
        words += [f"({row['arm']} versus {row['versus']})"] if piece.arms.several else []
        findings.append(" ".join(filter(None, [*words, f"{low} to {high}"])))
    remedy = "Report jack_skew" if "jack_skew" in asked else "Add jack_skew to methods to report it"
    yield (
        "A few rows or clusters carry the estimate, so jack's symmetric interval may miss too "
        f"often. Corrected for that, the interval is: {listing(findings)}. {remedy}."
    )


def _about_imputations(piece: Piece, estimated: Estimated) -> Iterator[str]:
    if estimated.missing_information is None:
        return
    asked = len(piece.options.procedure.methods)  # they come first
    most = np.nan_to_num(estimated.missing_information[..., :asked]).max()
    if (needed := 100 * most) > piece.imputations:  # the rule of White, Royston and Wood
        yield (
            f"Up to {most:.0%} of the information is missing, so with {piece.imputations} "
            "imputations the intervals would change noticeably with the seed. "
            f"Use {math.ceil(needed / 10) * 10} or more."
        )


def about_errors(piece: Piece, estimated: Estimated) -> Iterator[str]:
    for check in (_about_methods, _about_skew, _about_imputations):
        yield from check(piece, estimated)
