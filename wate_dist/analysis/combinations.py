"""Settings that do not combine. Each refusal gives the reason, and the nearest thing that works."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from wate_dist.errors import InputError, unknown
from wate_dist.settings import COMMAND_KEYS, FollowUp, keys_of
from wate_dist.stats.estimands import Own

if TYPE_CHECKING:
    from wate_dist.analysis.options import Options


def check_unused(given: Mapping[str, Any], kind: str) -> None:
    """A setting that would do nothing is probably a sign that another is missing."""
    imputing = str(given["missing"]).strip().lower() == "impute"
    for keys, applies, needed in (
        (keys_of(FollowUp), kind == "survival", "time and event, in place of outcome"),
        (("folds", "repeats"), given["learner"] is not None, "learner"),
        (("imputations", "auxiliary"), imputing, "missing='impute'"),
    ):
        for key in () if applies else keys:
            if given[key] is not None and str(given[key]) != str(COMMAND_KEYS[key].default):
                raise InputError(f"{key} needs {needed}. Set that too, or leave {key} out.")


def _check_models(options: Options) -> None:
    if options.propensity and options.propensity_scores:
        raise InputError("Give propensity (a model to fit) or propensity_scores, not both.")
    if options.procedure.scale == "odds_ratio" and options.survival:
        raise InputError("A time to event has no scale='odds_ratio'. Use 'ratio'.")
    if options.procedure.scale == "odds_ratio" and options.family != "binomial":
        raise InputError("scale='odds_ratio' needs a 0/1 outcome, with family='binomial'.")
    for key, needed in (
        ("propensity", not (options.propensity or options.propensity_scores)),
        ("outcome_model", not options.outcome_model and options.estimator == "augmented"),
    ):
        if needed and not options.covariates:
            raise InputError(
                f"Give covariates, or a formula as {key} ({key}='1' adjusts for nothing)."
            )
    if options.learning and options.propensity_scores:
        raise InputError(
            "learner fits the scores, and propensity_scores supplies them. Leave one out."
        )
    if options.learning and options.outcome and options.estimator == "hajek":
        raise InputError(
            "learner needs the augmented estimator: with weights alone, a learner's error passes "
            "into the effect, and no standard error allows for it. Leave estimator out."
        )


def _check_columns(options: Options) -> None:
    if both := set(options.categorical) & set(options.numeric):
        raise InputError(f"{min(both)!r} is in both categorical and numeric. Choose one.")
    roles = {"treatment": options.treatment}
    roles |= zip(
        ("time", "event") if options.survival else ("outcome",), options.outcomes, strict=False
    )
    taken: dict[str | None, str] = {}
    for role, name in [*roles.items(), ("by", options.by)]:
        if name in taken:
            raise InputError(f"{name!r} is given as both {taken[name]} and {role}. Change one.")
        taken[name] = role
    for role, name in reversed(roles.items()):
        if name in options.underlying(options.predictors):
            raise InputError(
                f"The {role} {name!r} is among the covariates, or in a model's formula. Remove "
                "it: the models take only what was known before the treatment."
            )
    described = [*options.predictors, *options.balance_covariates]
    for name in () if isinstance(options.medians, bool) else options.medians:
        if name not in described:
            raise unknown("covariate in medians", name, described)


def check_together(options: Options) -> None:
    if options.contrasts == "pairs" and options.reference is None:
        raise InputError("contrasts='pairs' is for several arms. Name the first as reference.")
    if options.imputation_column and options.missing == "impute":
        raise InputError(
            "imputation_column says that the gaps were filled elsewhere, and missing='impute' "
            "would fill them again. For gaps that remain, set missing='drop'."
        )
    _check_columns(options)
    _check_models(options)


def check_with_arms(options: Options, count: int, treated: int | None) -> None:
    estimands = options.procedure.estimands
    if count == 2:
        own = any(isinstance(tilt, Own) for tilt in estimands)
        if treated == 1 and (options.propensity_scores or own):
            raise InputError(
                "treated is also the reference, so it is unclear whose probability a score is. "
                "Name the other arm as reference; ATC then describes that arm."
            )
        return
    if options.propensity_scores:
        raise InputError(
            "propensity_scores gives the scores of two arms. For several, give their model as "
            "covariates or propensity."
        )
    if options.learning:
        raise InputError(
            "learner is for two arms: its correction is derived for one score. Choose a pair with "
            "subset, or give the models as formulas with splines."
        )
    for tilt in estimands:
        if tilt.two_arms_only or tilt.name == "ATC":
            raise InputError(
                f"{tilt.name} is defined for two arms. Among several, choose from ATE, ATO, "
                "ATM and ATEN, or ATT with its arm as treated."
            )
