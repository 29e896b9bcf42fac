"""Where each kind of interval, test and E-value comes from."""

import math
from collections.abc import Iterator

from wate_dist.analysis.frames import Frames
from wate_dist.analysis.record import Analysis, Estimated
from wate_dist.references import Reference
from wate_dist.results.description import Sentence
from wate_dist.results.labels import series
from wate_dist.stats.inference import CLOSED_FORMS
from wate_dist.stats.methods import METHODS, spread_of
from wate_dist.stats.status import Status

VARIANCE = Reference(
    "Li, Liu, Zhou, Liu, Fu, Matsouaka",
    "Variance estimation for weighted average treatment effects",
    "arXiv:2508.08167. 2025",
)
JACKKNIFE = Reference(
    "Efron B", "The Jackknife, the Bootstrap and Other Resampling Plans", "SIAM; 1982"
)
SKEWNESS = Reference(
    "Hall P",
    "On the removal of skewness by transformation",
    "J R Stat Soc Series B. 1992;54:221-228",
)
E_VALUES = Reference(
    "VanderWeele TJ, Ding P",
    "Sensitivity analysis in observational research: introducing the E-value",
    "Ann Intern Med. 2017;167(4):268-274",
)
_SPREADS = {"sd": "the standard deviation", "iqr": "the interquartile range, divided by 1.349,"}
_REFERENCES = {"jack": (JACKKNIFE,), "jack_skew": (JACKKNIFE, SKEWNESS)}
_PREFERRED = ("jack_skew", "jack", "boot1", "sand")


def variance_names(analysis: Analysis) -> dict[str, str]:
    return {k: own.description for k, own in METHODS.items()} | analysis.weights.variance_names


def test_source(estimated: Estimated) -> str:
    return "jack" if "jack_skew" in estimated.methods else "sand"


def leading_method(analysis: Analysis, estimated: Estimated) -> str:
    """Of the methods that gave the most standard errors, the one that has covered best."""
    given = (estimated.status == Status.OK).sum(axis=(0, 1, 2))
    counts = dict(zip(analysis.spec.procedure.methods, given, strict=False))
    best = [method for method, count in counts.items() if count == max(counts.values())]
    return next(method for method in (*_PREFERRED, *best) if method in best)


def means_source(analysis: Analysis) -> str:
    """The arms' own intervals always come from a closed form."""
    asked = analysis.spec.procedure.methods
    return next((name for name in _PREFERRED if name in CLOSED_FORMS and name in asked), "sand")


def _method(analysis: Analysis, estimated: Estimated, method: str) -> str:
    name, procedure = variance_names(analysis)[method], analysis.spec.procedure
    if METHODS[method].kind == "closed":
        return name
    used, count = Frames(analysis, estimated).fewest_resamples()[method], procedure.resamples
    resamples = f"{count:,} resamples"
    if used < count:
        resamples = f"the {used:,} or more of {resamples} that could be estimated"
    return f"{name} ({_SPREADS[spread_of(method, procedure.spread)]} of {resamples})"


def _intervals(analysis: Analysis, estimated: Estimated, method: str) -> Sentence:
    kind = "Wald intervals"
    if analysis.imputations:
        kind = "t intervals with Barnard and Rubin's degrees of freedom"
    elif math.isfinite(analysis.design_df):
        kind = "t intervals with the design's degrees of freedom"
    if method == "jack_skew":
        kind = (
            "t intervals after Hall's transformation, with the skewness and degrees of freedom "
            "estimated from the jackknife"
        )
    if any(measure.logarithmic for measure in estimated.measures):
        kind += ", formed on the logarithmic scale for ratios"
    level = f"{100 * analysis.spec.level:g}%"
    return Sentence(f"Confidence intervals were {level} {kind}, and P values were two-sided.")


def about_errors(analysis: Analysis, estimated: Estimated) -> Iterator[Sentence]:
    spec, names = analysis.spec, variance_names(analysis)
    worked = (estimated.status == Status.OK).any(axis=(0, 1, 2))
    if not (methods := [m for m, ok in zip(spec.procedure.methods, worked, strict=False) if ok]):
        yield Sentence("No standard error could be computed.")
        return
    leading = leading_method(analysis, estimated)
    allows = leading in ("sand", "jack", "jack_skew", "boot1") and analysis.weights.is_estimated
    yield Sentence(
        f"Standard errors of the effects came from {_method(analysis, estimated, leading)}"
        f"{', which allowed for the estimation of the weights' if allows else ''}.",
        () if leading in analysis.weights.variance_names else _REFERENCES.get(leading, (VARIANCE,)),
    )
    if others := [method for method in methods if method != leading]:
        listed = series([_method(analysis, estimated, method) for method in others])
        sources = (each for method in others for each in _REFERENCES.get(method, (VARIANCE,)))
        yield Sentence(f"For comparison, we also computed them by {listed}.", tuple(sources))
    if (source := means_source(analysis)) != leading and any(m.bounds for m in estimated.measures):
        yield Sentence(f"The intervals of each group's own estimate came from {names[source]}.")
    yield from analysis.design.errors
    yield _intervals(analysis, estimated, leading)
    if analysis.arms.several:
        kind = "Hotelling's F test" if analysis.few_units else "A Wald test"
        yield Sentence(
            f"{kind}, with the covariance from {names[test_source(estimated)]}, compared all "
            "groups at once. No adjustment was made for multiple comparisons."
        )


def about_e_values(estimated: Estimated) -> Sentence:
    bases = list(dict.fromkeys(measure.e_value_basis for measure in estimated.measures))
    return Sentence(f"E-values were computed from {series(bases)}.", (E_VALUES,))
