"""The target population's table, read and checked as the study's is, and stacked beneath it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from wate_dist.analysis.data import roles
from wate_dist.analysis.data.blank_flags import BlankFlags
from wate_dist.analysis.data.derivation import with_derived
from wate_dist.analysis.data.selection import complete, in_subset
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.doubtful_values import about_values
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.stats.arrays import Floats
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Column, Dates, Factor, Numbers, is_categorical
from wate_dist.tables.loading import Loaded, load
from wate_dist.tables.request import EVERY_COLUMN

_FEW_CODES = 10
_OTHER_UNITS = 2.1  # kilograms and pounds are the nearest common pair


def _spec_of_target(spec: Spec, weights: str | None, with_subset: bool) -> Spec:
    """The same covariates, with no treatment or outcome. Its missing values are never imputed."""
    return replace(
        spec,
        without_treatment=True,
        needs=replace(spec.needs, outcome_roles={}, weight_roles={}),
        sample_weights=weights,
        subset=spec.subset if with_subset else None,
        missing="error" if spec.missing == "error" else "drop",
        cluster=None,
        strata=(),
        reference=None,
        auxiliary=(),
    )


def _load(source: Any, study: Loaded, spec: Spec, notes: list[Diagnostic]) -> Loaded:
    names = tuple(name for name in spec.used if name not in spec.derive)
    if not names:
        raise InputError("A target population needs covariates by which it differs from the study.")
    codes = {k: own for k, own in study.request.na_values.items() if k in (*names, EVERY_COLUMN)}
    return load(source, replace(study.request, columns=names, na_values=codes, sheet=None), notes)


def _kind(column: Column) -> str:
    if isinstance(column, Factor) or is_categorical(column):
        return "categories"
    return "dates" if isinstance(column, Dates) else "numbers"


def _about_units(name: str, study: Floats, target: Floats) -> Iterator[Diagnostic]:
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
            f"{name!r} runs from {study.min():.3g} to {study.max():.3g} in the study, but from "
            f"{target.min():.3g} to {target.max():.3g} in the target. Check that both have the "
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


@dataclass(frozen=True)
class Target:
    table: Table
    weights: str | None
    in_subset: bool  # the study's criteria were applied to it

    @classmethod
    def read(
        cls, source: Any, weights: str | None, study: Loaded, spec: Spec, notes: list[Diagnostic]
    ) -> Self:
        own: list[Diagnostic] = []
        try:
            target = cls._read(source, weights, study, spec, own)
        except InputError as error:
            raise InputError(f"In the target: {error}") from error
        notes += (
            replace(
                note, message=f"In the target: {note.message}", subject=f"target {note.subject}"
            )
            for note in own
        )
        for name in target.table.request.columns:
            ours, theirs = study.columns.get(name), target.table.columns[name]
            if name == weights or name in spec.numeric:
                continue
            if isinstance(ours, Numbers) and isinstance(theirs, Numbers) and not ours.categorical:
                notes += _about_units(name, ours.values, theirs.values)
        return target

    @classmethod
    def _read(
        cls, source: Any, weights: str | None, study: Loaded, spec: Spec, notes: list[Diagnostic]
    ) -> Self:
        own = _spec_of_target(spec, weights, with_subset=False)
        data = _load(source, study, own, notes)
        if spec.subset:
            try:
                with_subset = _spec_of_target(spec, weights, with_subset=True)
                data, own = _load(source, study, with_subset, []), with_subset
            except InputError as error:
                message = f"subset was not applied to it, so all its rows count. {error}"
                notes.append(Diagnostic("target_without_subset", message))
        # The study's centres and spreads, so that scale(age) means one thing in both tables.
        whole = with_derived(
            Table.of(data), own, notes, with_derived(Table.of(study), spec, []).moments
        )
        flags = BlankFlags(whole, own, lambda *_: None)
        chosen = in_subset(whole, own, flags.outside_subset(), notes)
        flags.check_analysed(chosen, notes)
        table = roles.drop_weightless(complete(chosen, own, {}, notes), own)
        notes += about_values(table, own, [], [])
        return cls(table, weights, own.subset is not None)

    def like(self, study: Table, by: str | None) -> Table:
        """Its rows in the subgroups that the study's table has."""
        if by is None or "in other subgroups" not in study.excluded:
            return self.table
        level, own = categories(study.columns[by]).levels[0], categories(self.table.columns[by])
        return self.table.keep(
            np.isin(own.codes, own.find(level)), "in the target's other subgroups"
        )
