"""Writes docs/combinations.md, from the study's rules and from what each feature accepts."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from scripts.crossings import draws
from scripts.crossings.axes import AXES, RULES, Rule, completed
from scripts.crossings.calls import call
from wate_dist import InputError
from wate_dist.results.labels import capitalized, series

PATH = Path(__file__).parents[2] / "docs" / "combinations.md"
_COLUMNS = [
    "sand",
    "jack jack_skew",
    "sand_known",
    "boot1",
    "boot2",
    "wb_exp1 wb_rad1",
    "wb_exp2 wb_rad2",
]
# What the manual calls some values of an axis. The longest match is taken first.
_NAMES = {
    "outcome": {
        "mean cost rate survival competing": "any outcome without `family=binomial`",
        "survival competing": "a time to event",
        "competing": "competing events",
        "cost": "`family=gamma`",
        "risk": "`family=binomial`",
        "rate": "`person_time`",
    },
    "scale": {"ratio": "`scale=ratio`", "odds_ratio": "`scale=odds_ratio`"},
    "weighting": {
        "learner splits": "`learner`",
        "supplied": "`propensity_scores`",
        "known": "`weights`",
        **{name: f"`weighting={name}`" for name in ("ebal", "ipt", "cbps")},
    },
    "model": {
        "fitted standardized": "an outcome model",
        "none": "`estimator=hajek`",
        "standardized": "`estimator=standardized`",
    },
    "arms": {"three": "several arms"},
    "estimand": {
        "ATT ATO several": "an estimand other than the ATE",
        "ATE ATO several": "an estimand other than the ATT",
        "ATO": "the ATO",
        "several": "several estimands",
    },
    "trim": {"yes": "`trim`"},
    "cluster": {"sites": "`cluster`", "sources": "clusters that were not randomized whole"},
    "sample_weights": {"yes": "`sample_weights`"},
    "survey": {"yes": "`strata`"},
    "trial": {"simple blocks": "`randomization`", "blocks": "`randomization=blocks`"},
    "gaps": {"impute auxiliary": "`missing=impute`", "stacked": "`imputation_column`"},
    "censoring": {"yes": "`censoring_model`"},
    "entry": {"late landmark": "`entry` or `start`"},
    "by": {"column covariate": "`by`"},
    "subset": {"yes named": "`subset`"},
    "truncate": {"yes": "`truncate`"},
    "end": {"yes": "`end`"},
    "target": {
        "outside weighted all": "`target`",
        "all": "`target_population=all`",
        "no": "no `target`",
    },
    "sources": {"yes short": "`source`", "short": "a source whose follow-up ends before a horizon"},
    "layout": {"reweighted": "(start, stop] rows whose sample weights change"},
}
_INTRODUCTION = """# What combines with what

This page is written from [the crossing study](validation.md#the-crossing-study), which tries
every three features together, and every refusal below. Run `python -m scripts.crossings.manual` to
write it again.

## Features and standard errors

A method works unless one of your settings refuses it, and `methods=all` means all that work but
`sand_known`. The wild bootstraps are defined only for the augmented estimator with two arms.
`boot1`, `wb_exp2` and
`wb_rad2` allow for fitting the propensity score, so they cannot be used with scores that you
supply.
"""
_REFUSED = """
## Features that do not combine

The features above combine in all other ways. Each refusal gives its reason, and says what to do.
[Tables in parts](large-tables.md#what-works-in-parts), [doses](doses.md),
[modifiers](subgroups.md#effect-modification),
[frequencies](analysis.md#one-row-for-each-patient),
[sparse covariates](learners.md#wide-claims-data) and
[a target's means](transport.md#published-means-and-census-cells) have further limits.
"""


def _named(axis: str, values: tuple[str, ...]) -> str:
    left, names = set(values), []
    for group, name in _NAMES[axis].items():
        if set(group.split()) <= left:
            left -= set(group.split())
            names.append(name)
    assert not left, (axis, left)
    return series(names, "or")


def _methods() -> Iterator[str]:
    heads = [", ".join(f"`{method}`" for method in column.split()) for column in _COLUMNS]
    yield from ("| Setting | " + " | ".join(heads) + " |", "|---" * (len(heads) + 1) + "|")
    for axis, names in _NAMES.items():
        for group, name in names.items():
            value, is_setting = group.split()[0], name.startswith("`") or name in _ALSO_SETTINGS
            if is_setting and value != AXES[axis][0] and (c := completed({axis: value})):
                tables = draws.draw(c, np.random.default_rng(0), 400)
                methods = set(call(c, tables, methods="all", resamples=5).table.method)
                with contextlib.suppress(InputError):
                    methods |= set(call(c, tables, methods="sand_known").table.method)
                cells = ["yes" if set(own.split()) <= methods else "refused" for own in _COLUMNS]
                yield f"| {capitalized(name) if name[0] != '`' else name} | {' | '.join(cells)} |"


_ALSO_SETTINGS = ("a time to event", "several arms", "an estimand other than the ATE")


def _refusal(rule: Rule) -> str:
    first, *others = (_named(axis, values) for axis, values in rule.values.items())
    first = first if first[0] == "`" else first[0].upper() + first[1:]
    others[1:] = [f"there is {own}" for own in others[1:]]
    return f"| {first} | {', if '.join(others) or 'anything'} |"


def text() -> str:
    refusals = ["| This | Is refused with |", "|---|---|"]
    refusals += [_refusal(rule) for rule in RULES if rule.reason]
    return "\n".join([_INTRODUCTION, *_methods(), _REFUSED, *refusals, ""])


if __name__ == "__main__":
    PATH.write_text(text(), encoding="utf-8")
