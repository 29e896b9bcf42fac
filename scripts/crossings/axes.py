"""The axes of the study, and the values that do not combine."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

# The first value of each axis is the plain one.
AXES = {
    "outcome": ("mean", "risk", "cost", "rate", "survival", "competing"),
    "scale": ("difference", "ratio", "odds_ratio"),
    "weighting": ("logistic", "ebal", "ipt", "cbps", "supplied", "known", "learner", "splits"),
    "model": ("fitted", "none", "standardized"),
    "arms": ("two", "three"),
    "estimand": ("ATE", "ATT", "ATO", "several"),
    "trim": ("no", "yes"),
    "cluster": ("no", "sites", "sources"),
    "sample_weights": ("no", "yes"),
    "survey": ("no", "yes"),
    "trial": ("no", "simple", "blocks"),
    "gaps": ("no", "drop", "impute", "auxiliary", "stacked"),
    "censoring": ("no", "yes"),
    "entry": ("no", "late", "landmark"),
    "by": ("no", "column", "covariate"),
    "subset": ("no", "yes", "named"),
    "target": ("no", "outside", "weighted", "all"),
    "sources": ("no", "yes", "short"),
    "layout": ("patients", "visits", "intervals", "reweighted"),
    "id": ("no", "yes"),
    "truncate": ("no", "yes"),
    "end": ("no", "yes"),
    "guarded": ("no", "yes"),
}
TIMED = "survival competing"
LEARNED = "learner splits"
BALANCED = "ebal ipt cbps"
SUPPLIED = "supplied known"
MODELLED = "fitted standardized"


class Crossing(NamedTuple):
    outcome: str
    scale: str
    weighting: str
    model: str
    arms: str
    estimand: str
    trim: str
    cluster: str
    sample_weights: str
    survey: str
    trial: str
    gaps: str
    censoring: str
    entry: str
    by: str
    subset: str
    target: str
    sources: str
    layout: str
    id: str
    truncate: str
    end: str
    guarded: str

    def has(self, axis: str, values: str = "") -> bool:
        """Whether the axis takes one of these values; or, with none, any but its plain one."""
        own = getattr(self, axis)
        return own in values.split() if values else own != AXES[axis][0]

    def __str__(self) -> str:
        return " ".join(f"{axis}={getattr(self, axis)}" for axis in AXES if self.has(axis))


PLAIN = Crossing(*(values[0] for values in AXES.values()))


class Rule(NamedTuple):
    values: dict[str, tuple[str, ...]]  # it holds where every one of these axes has such a value
    reason: str  # words of the refusal; empty if no call can even express the combination

    def holds(self, chosen: Mapping[str, str]) -> bool:
        return all(chosen.get(axis) in values for axis, values in self.values.items())


def _rule(reason: str = "", **axes: str) -> Rule:
    """A value of "*" stands for all but the plain one."""
    values = {k: AXES[k][1:] if v == "*" else tuple(v.split()) for k, v in axes.items()}
    return Rule(values, reason)


_UNTIMED = "mean risk cost rate"
_TWO_WAYS = "each say how to get the weights"
RULES = [
    _rule("odds_ratio", scale="odds_ratio", outcome=f"mean cost rate {TIMED}"),
    _rule("needs the augmented estimator", weighting=LEARNED, model="none standardized"),
    _rule(_TWO_WAYS, weighting=f"ipt cbps {SUPPLIED}", trial="*"),
    _rule(_TWO_WAYS, weighting=f"ebal {LEARNED}", trial="*", target="no"),
    _rule(_TWO_WAYS, weighting=SUPPLIED, target="*"),
    _rule("Choose from: logistic, ebal", weighting="ipt cbps", target="*"),
    _rule("is defined for", weighting="ebal ipt", estimand="ATO"),
    _rule("for the ATT only", weighting="cbps", arms="three", estimand="ATE ATO several"),
    _rule("trim cannot be used", trim="yes", weighting=f"{BALANCED} known"),
    _rule("trim cannot be used", trim="yes", trial="*"),
    _rule("trim cannot be used", trim="yes", target="*"),
    _rule("every estimand is the ATE", trial="*", estimand="*"),
    _rule("the estimand is the TATE", target="*", estimand="*"),
    _rule("source cannot be used", sources="*", weighting=f"ebal {LEARNED}"),
    _rule("source cannot be used", sources="*", target="all"),
    _rule("randomized whole", cluster="sources", trial="blocks"),
    _rule(
        "cannot be used with censoring_model", outcome=TIMED, model="standardized", censoring="yes"
    ),
    _rule("follows everyone from time 0", entry="*", model=MODELLED),
    _rule("follows everyone from time 0", entry="*", censoring="yes"),
    _rule("not followed to every horizon", sources="short", censoring="yes"),
    _rule("changes within", layout="reweighted"),
    _rule("has one estimand", weighting="known", estimand="several"),
    _rule("truncate cannot be used", truncate="yes", weighting=LEARNED),
    _rule("truncate cannot be used", truncate="yes", trial="*", target="no"),
    _rule("truncate has no effect", truncate="yes", model="standardized"),
    _rule("source cannot be used", sources="*", model="standardized"),
    _rule(end="yes", outcome=_UNTIMED),
    _rule(entry="*", outcome=_UNTIMED),
    _rule(sources="*", target="no"),
    _rule(sources="short", outcome=_UNTIMED),
    _rule(cluster="sources", sources="no"),
    _rule(trial="blocks", survey="yes"),  # both would be `strata`
    _rule(layout="intervals reweighted", entry="no landmark"),
    _rule(layout="intervals reweighted", cluster="*", id="no"),  # `cluster` then names the patient
    _rule(layout="reweighted", sample_weights="no"),
]


def completed(chosen: Mapping[str, str], ignoring: Rule | None = None) -> Crossing | None:
    """The plainest crossing with these values that breaks no rule, if there is one."""
    if any(rule.holds(chosen) for rule in RULES if rule is not ignoring):
        return None
    touched = [rule for rule in RULES if _may_hold(rule, chosen) and rule is not ignoring]
    if not touched:
        return PLAIN._replace(**chosen)
    nearest = min(touched, key=lambda rule: len(rule.values.keys() - chosen.keys()))
    axis = next(axis for axis in nearest.values if axis not in chosen)
    tries = (completed({**chosen, axis: value}, ignoring) for value in AXES[axis])
    return next(filter(None, tries), None)


def _may_hold(rule: Rule, chosen: Mapping[str, str]) -> bool:
    """Whether it would hold if every other axis were left plain."""
    return rule.holds(PLAIN._asdict() | dict(chosen))


def accepted(strength: int) -> Iterator[tuple[tuple[str, str], ...]]:
    """Every pair or triple of values that some accepted crossing has."""
    for axes in itertools.combinations(AXES, strength):
        for values in itertools.product(*(AXES[axis] for axis in axes)):
            if completed(dict(zip(axes, values, strict=True))):
                yield tuple(zip(axes, values, strict=True))


def refused() -> Iterator[tuple[Crossing, str]]:
    """For each combination that a rule refuses, a crossing that breaks no other; and the reason."""
    for rule in (rule for rule in RULES if rule.reason):
        for values in itertools.product(*rule.values.values()):
            if crossing := completed(dict(zip(rule.values, values, strict=True)), rule):
                yield crossing, rule.reason
