"""Making the study's columns and the target's mean the same, and stacking them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, listing, roughly
from wate_dist.stats.arrays import Floats
from wate_dist.tables import labels
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Column, Dates, Factor, Numbers, fold, is_categorical
from wate_dist.tables.expressions.nodes import Constant, walk
from wate_dist.tables.expressions.parser import Source
from wate_dist.tables.loading import Loaded

_FEW_CODES = 10
_OTHER_UNITS = 2.1  # kilograms and pounds are the nearest common pair


def _kind(column: Column) -> str:
    if isinstance(column, Factor) or is_categorical(column):
        return "categories"
    return "dates" if isinstance(column, Dates) else "numbers"


def _span(values: Floats) -> str:
    return f"{roughly(values.min())} to {roughly(values.max())}"


def about_units(name: str, study: Floats, target: Floats) -> Iterator[Diagnostic]:
    """Other units move the centre and the spread by one factor. Other codes leave the range."""
    study, target = study[np.isfinite(study)], target[np.isfinite(target)]
    if min(len(study), len(target)) < 2:
        return
    with np.errstate(all="ignore"):
        factors = np.log([np.abs(target).mean() / np.abs(study).mean(), target.std() / study.std()])
    is_measured = len(np.unique(study)) > _FEW_CODES
    far = np.abs(factors).min() > np.log(_OTHER_UNITS) and np.ptp(factors) < np.log(2)
    apart = abs(target.mean() - study.mean()) > max(study.std(), target.std()) / 3
    outside = np.mean((target < study.min()) | (target > study.max())) > (
        0.5 if is_measured else 0.02
    )
    if outside or (is_measured and far and apart):
        yield Diagnostic(
            "target_in_other_units",
            f"{name!r} runs from about {_span(study)} in the study, but from {_span(target)} in "
            "the target. Check that both have the "
            f"same units and codes. If they do, list {name!r} in numeric to silence this.",
            name,
        )


def _stacked_categories(name: str, study: Column, target: Column) -> Column:
    own, other = categories(study), categories(target)
    places = [own.find(level) for level in other.levels]
    if new := [level for level, found in zip(other.levels, places, strict=True) if len(found) != 1]:
        raise InputError(
            f"In {name!r}, the target has {listing(map(repr, new))}, and the study has only "
            f"{listing(map(repr, own.levels))}. Nobody in the study can stand for those. Give both "
            "the same labels, merge levels, or leave such rows out of the target."
        )
    codes = other.by_row([found[0] for found in places], -1).astype(np.int64)
    if isinstance(study, Factor):
        return replace(own, codes=np.concatenate([own.codes, codes]))
    values = np.full(len(own.levels) + 1, np.nan)
    values[own.codes] = study.values
    return replace(study, values=np.concatenate([study.values, values[codes]]))


def stacked(name: str, study: Column, target: Column) -> Column:
    kinds = _kind(study), _kind(target)
    if kinds[0] == "categories":
        return _stacked_categories(name, study, target)
    if kinds[1] == "categories" and isinstance(target, Factor) and kinds[0] == "numbers":
        target = target.numbers() or target
    if isinstance(study, Dates) and isinstance(target, Dates):
        return Dates(np.concatenate([study.clock, target.clock]))
    if isinstance(study, Numbers) and isinstance(target, Numbers):
        return replace(study, values=np.concatenate([study.values, target.values]))
    raise InputError(
        f"{name!r} holds {kinds[0]} in the study, but {kinds[1]} in the target. Code it in the "
        "same way in both."
    )


def _in_study_codes(
    name: str, study: Numbers, target: Numbers, diagnostics: list[Diagnostic]
) -> Numbers:
    """An expression sees the codes, so one label must have one code in both tables."""
    codes = {fold(label): code for code, label in study.labels.items()}
    if len(codes) < len(study.labels):
        return target
    in_use = labels.in_use(target)
    new = {code: codes.get(fold(label), code) for code, label in in_use.items()}
    if clashing := [
        c for c, label in in_use.items() if fold(label) not in codes and c in study.labels
    ]:
        ours, theirs = (
            labels.describe({c: own.labels[c] for c in clashing}) for own in (study, target)
        )
        diagnostics.append(
            Diagnostic(
                "target_in_other_units",
                f"In {name!r}, the study has the labels {ours}, but the target has {theirs}. An "
                "expression that uses those codes means different things in the two. Give both "
                "the same codes and labels.",
                name,
            )
        )
        return target
    values = target.values.copy()
    for code, same in new.items():
        values[target.values == code] = same
    return replace(
        target, values=values, labels={new[code]: in_use[code] for code in new} | dict(study.labels)
    )


def _with_spellings(own: Factor, other: Factor, named: set[str]) -> Factor:
    """`own`, which now also knows the labels that an expression names for the other table.

    That is so that `sex in ['M', 'Male']` can serve both. If `own` has labels that the other lacks,
    the expression must name one of those too, or it may have overlooked their spelling.
    """
    only_own, only_other = (
        [k for k in a.in_use().levels if not b.find(k)] for a, b in ((own, other), (other, own))
    )
    lent = [level for level in only_other if fold(level) in named]
    if own.labelled or not lent or (only_own and named.isdisjoint(map(fold, only_own))):
        return own
    return replace(own, levels=[*own.levels, *lent])


def _texts_in(source: Source) -> set[str]:
    return {fold(node.value) for node, _ in walk(source.tree) if isinstance(node, Constant)}


def reconciled(
    study: Loaded, target: Loaded, spec: Spec, diagnostics: list[Diagnostic]
) -> tuple[Loaded, Loaded]:
    sources = [*spec.derive.values(), *spec.subset.values()]
    ours, theirs = dict[str, Column](), dict[str, Column]()
    for name, other in target.columns.items():
        own, using = study.columns.get(name), [each for each in sources if name in each.names]
        if isinstance(own, Numbers) and isinstance(other, Numbers) and own.labels and other.labels:
            theirs[name] = _in_study_codes(name, own, other, diagnostics)
        elif isinstance(own, Factor) and isinstance(other, Factor) and using:
            named = set().union(*map(_texts_in, using))
            ours[name] = _with_spellings(own, other, named)
            theirs[name] = _with_spellings(other, own, named)
    study = replace(study, columns=study.columns | ours) if ours else study
    return study, replace(target, columns=target.columns | theirs)
