"""The variance methods by name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from wate_dist import checks
from wate_dist.errors import InputError

MAX_RESAMPLES = 100_000
SPREADS = ("default", "sd", "iqr")


@dataclass(frozen=True)
class Method:
    label: str
    description: str
    kind: Literal["closed", "bootstrap", "wild", "replicates"]
    needs_fitted_scores: bool = False


METHODS = {
    "boot1": Method("BOOT I", "the standard bootstrap", "bootstrap", needs_fitted_scores=True),
    "boot2": Method("BOOT II", "the post-weighting bootstrap", "bootstrap"),
    "wb_exp1": Method("WBExp I", "the type I exponential wild bootstrap", "wild"),
    "wb_rad1": Method("WBRad I", "the type I Rademacher wild bootstrap", "wild"),
    "wb_exp2": Method("WBExp II", "the type II exponential wild bootstrap", "wild", True),
    "wb_rad2": Method("WBRad II", "the type II Rademacher wild bootstrap", "wild", True),
    "sand": Method("SAND", "the sandwich estimator", "closed"),
    "jack": Method("JACK", "a one-step approximate jackknife", "closed"),
    "jack_skew": Method(
        "JACK skew", "a one-step approximate jackknife, corrected for skewness", "closed"
    ),
    "sand_known": Method(
        "SAND known", "the robust sandwich estimator that takes the weights as known", "closed"
    ),
    "replicates": Method("REPLICATES", "a refit under each replicate weight", "replicates"),
}
# These hold the scores fixed, which is wrong where the scores define the target population.
WILD = [name for name, method in METHODS.items() if method.kind == "wild"]
DRAWN = [name for name, method in METHODS.items() if method.kind in ("bootstrap", "wild")]
FIXED_SCORE_METHODS = ("boot2", "wb_exp1", "wb_rad1")


def parse_methods(
    given: object, refusals: Mapping[str, str], replicated: bool = False
) -> tuple[str, ...]:
    """Read method ids. "all" stands for every method but sand_known and those that are refused."""
    if not replicated:
        refusals = {**refusals, "replicates": "it needs replicate_weights"}
    allowed = tuple(name for name in METHODS if name not in refusals)
    names = checks.choices("method", given, [*METHODS, "all"])
    for name in names:
        if refusals.get(name):
            raise InputError(
                f"Method {name!r} cannot be used here: {refusals[name]}. "
                f"Choose from: {', '.join(allowed)}."
            )
    if "all" not in names:
        return names
    return tuple(name for name in allowed if name != "sand_known" or name in names)


def spread_of(method: str, spread: str) -> str:
    """How a method's resamples become a standard error; the default follows the paper."""
    if spread != "default":
        return spread
    return "iqr" if METHODS[method].kind == "wild" else "sd"
