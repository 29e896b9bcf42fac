"""A target population that is known by its published means, as a few rows that have them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wate_dist import checks
from wate_dist.analysis.data.inputs import with_derived
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.designs.target_table import TargetTable
from wate_dist.analysis.spec import Spec
from wate_dist.errors import InputError, listing, unknown
from wate_dist.stats.arrays import Floats
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Column, Factor, Numbers, is_categorical, usable
from wate_dist.tables.loading import Loaded

_SHARE = "\0share"  # no column of a user's has this name
_ROUNDING = 0.021  # by which published shares may miss a total of 1
OF_MEANS = "a target that is given by its means"


def are_means(target: Any) -> bool:
    if isinstance(target, pd.Series):  # as from DataFrame.mean()
        return True
    return (
        isinstance(target, Mapping)
        and all(isinstance(own, Mapping) or pd.api.types.is_scalar(own) for own in target.values())
        and not _is_a_frame(target)
    )


def _is_a_frame(target: Mapping[Any, Any]) -> bool:
    """As DataFrame.to_dict() gives it: several columns, which all have the same rows."""
    rows = [list(own) if isinstance(own, Mapping) else [] for own in target.values()]
    return bool(rows) and len(rows[0]) > 10 and all(own == rows[0] for own in rows)


def check_settings(means: Mapping[str, Any], spec: Spec) -> None:
    reasons = {
        "by": "it has no subgroups. Analyse each with subset, and with its own means",
        "participation": "only the covariates are balanced. Derive any square, and give its mean",
        "outcome_model": "a prediction at the means is not the mean prediction",
        "modifiers": "it has no patients at other values",
        "balance_covariates": "Table 1 then has only the covariates that it balances",
        "source": "its weights come from entropy balancing",
        "target_weights": "it has no rows",
    }
    for key in (key for key in reasons if spec.applied[key]):
        raise InputError(f"{key} cannot be used with {OF_MEANS}: {reasons[key]}.")
    if spec.augmented:
        raise InputError(f"{OF_MEANS.capitalize()} allows no outcome model. Leave estimator out.")
    for name in means.keys() - set(spec.covariates):
        raise InputError(f"The target has a mean of {name!r}. List that among the covariates too.")
    if lacking := listing(repr(name) for name in spec.covariates if name not in means):
        raise InputError(
            f"The target has no mean of {lacking}. Give one, or leave it out of the covariates."
        )


def _shares(name: str, given: Any, factor: Factor) -> Floats:
    """Of each level. One level may be left out, and has the rest."""
    if not isinstance(given, Mapping):
        if len(factor.levels) != 2 or not (factor.find(0) and factor.find(1)):
            raise InputError(
                f"{name!r} has categories, so the target needs their shares, as in "
                f"{{{name!r}: {{{factor.levels[-1]!r}: 0.4}}}}."
            )
        given = {1: given}
    shares = np.full(len(factor.levels), np.nan)
    for level, share in given.items():
        if len(found := factor.find(level)) != 1:
            raise unknown(f"level of {name!r} in the target", level, factor.levels)
        subject = f"The target's share of {level!r} in {name!r}"
        shares[found[0]] = share if share in (0, 1) else checks.number(subject, share, 0, 1)
    if np.isnan(shares).sum() == 1:
        shares[np.isnan(shares)] = max(1 - np.nansum(shares), 0)
    if abs((total := np.nansum(shares)) - 1) > _ROUNDING:
        raise InputError(
            f"The target's shares of {name!r} add up to {total:.3g}, and must add up to 1. Give "
            f"all its levels, or all but one: {listing(map(repr, factor.levels))}."
        )
    return np.nan_to_num(shares) / total


def _mean(name: str, given: Any, column: Column) -> float:
    if isinstance(given, Mapping) or not isinstance(column, Numbers):
        raise InputError(
            f"The target needs one number for {name!r}, its mean. For the shares of its values, "
            "list it in categorical. To match an SD too, derive its square, and give that the mean "
            "mean^2 + SD^2."
        )
    mean, known = (
        checks.number(f"The target's mean of {name!r}", given),
        column.values[usable(column)],
    )
    if len(known) and not known.min() <= mean <= known.max():
        raise InputError(
            f"The target's mean of {name!r} is {mean:g}, but the study's values lie between "
            f"{known.min():g} and {known.max():g}. Use the same unit, and give a percentage as a "
            "share, such as 0.4."
        )
    return mean


def read_means(means: Mapping[str, Any], study: Loaded, spec: Spec) -> TargetTable:
    """Any rows with the right margins will do, since only those are balanced."""
    own = with_derived(Table.of(study), spec, []).columns
    factors = {k: categories(own[k]) for k in means if is_categorical(own[k])}
    edges = {k: _shares(k, means[k], factor).cumsum().round(12) for k, factor in factors.items()}
    cuts = np.unique([0, 1, *(edge for each in edges.values() for edge in each)])
    columns: dict[str, Column] = {_SHARE: Numbers(np.diff(cuts))}
    for name, given in means.items():
        if name in factors:
            codes = np.searchsorted(edges[name], (cuts[:-1] + cuts[1:]) / 2)
            columns[name] = own[name][
                np.array([np.argmax(factors[name].codes == c) for c in codes])
            ]
        else:
            columns[name] = Numbers(np.full(len(cuts) - 1, _mean(name, given, own[name])))
    rows = Loaded(columns, pd.RangeIndex(len(cuts) - 1), frozenset(), study.request, {}, {})
    return TargetTable(Table.of(rows), _SHARE, in_subset=False)
