"""The arms of a treatment column, and which of them are compared."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.errors import InputError, counted, listing, unknown
from wate_dist.stats.arrays import Ints
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Factor

MAX_ARMS = 20


@dataclass(frozen=True)
class Arms:
    """In the order of a `Sample`: the reference, or the control, is the last."""

    of_rows: Ints
    labels: list[str]
    treated: int | None  # the arm that ATT describes
    by_label: bool  # messages name arms by their labels, and not as treated and control
    shown: list[int]  # the reference first, and then the rest in their author's order
    doses: tuple[float, ...] = ()  # by arm, if the arms are the rows nearest to these

    @property
    def several(self) -> bool:
        return len(self.labels) > 2

    @property
    def names(self) -> list[str]:
        """For messages, as in "the control arm"."""
        return list(map(repr, self.labels)) if self.by_label else ["treated", "control"]

    @property
    def keys(self) -> list[str]:
        """For the columns of a result."""
        return self.labels if self.several else ["treated", "control"]

    def without_rows(self) -> "Arms":
        return replace(self, of_rows=np.empty(0, np.int64))

    def pairs(self, contrasts: str) -> tuple[tuple[int, int], ...]:
        """(arm, versus)."""
        every = [(later, earlier) for earlier, later in itertools.combinations(self.shown, 2)]
        return tuple(every if contrasts == "pairs" else every[: len(self.labels) - 1])


_A_DOSE = " If it is a dose, use estimate_dose, or on the command line set curve."


def wrong_count(table: Table, factor: Factor, subject: str, rule: str, remedy: str) -> InputError:
    pairs = zip(factor.levels, factor.counts, strict=True)
    found = listing((f"{level!r} in {counted(n, 'row')}" for level, n in pairs), 5)
    return InputError(
        f"The {subject} must have {rule} values, but has {len(factor.levels):,}"
        f"{table.after_exclusions}: {found}. {remedy}"
    )


def named_level(factor: Factor, given: object, key: str, name: str) -> int:
    if len(found := factor.find(given)) != 1:
        raise unknown(f"{key} value of {name!r}", given, factor.levels)
    return found[0]


def _control(table: Table, factor: Factor, spec: Spec) -> int:
    name, count = spec.treatment, len(factor.levels)
    subject = f"treatment {name!r}"
    if spec.reference is not None:
        if not 2 <= count <= MAX_ARMS:
            remedy = f"Recode it, or choose rows with subset.{_A_DOSE * (count > MAX_ARMS)}"
            raise wrong_count(table, factor, subject, f"2 to {MAX_ARMS}", remedy)
        stored = table.columns[name]
        if (
            isinstance(stored, Factor)
            and stored.find(spec.reference)
            and not factor.find(spec.reference)
        ):
            raise InputError(
                f"The reference {spec.reference!r} has no rows{table.after_exclusions}. "
                "Name one of the remaining arms."
            )
        return named_level(factor, spec.reference, "reference", name)
    if count != 2:
        several = " If they are all arms, name the one to compare with as reference." * (count > 2)
        several = _A_DOSE if count > MAX_ARMS else several
        remedy = f"Recode it, or give rows from just the two groups to compare.{several}"
        raise wrong_count(table, factor, subject, "two", remedy)
    if spec.treated is None and not (factor.find(0) and factor.find(1)):
        raise InputError(
            f"The treatment {name!r} has the values {factor.levels[0]!r} and "
            f"{factor.levels[1]!r}. Say which is the treated one, with treated=."
        )
    return 1 - named_level(factor, 1 if spec.treated is None else spec.treated, "treated", name)


def _in_order(factor: Factor) -> list[int]:
    """Unless told otherwise, pandas sorts categories as text. That is not their author's order."""
    unasked = factor.listed and not factor.ordered and factor.listed == sorted(factor.listed)
    return list(range(len(factor.levels))) if unasked else factor.shown


def _by_nearest_dose(table: Table, spec: Spec) -> Arms:
    """Such groups serve Table 1 and the diagnostics. No estimate depends on them."""
    doses, count = np.roll(table.doses, -1), len(table.doses)
    order, values = np.argsort(doses), table.numbers(spec.treatment, "dose")
    of_rows = order[np.searchsorted((doses[order][1:] + doses[order][:-1]) / 2, values)]
    labels = [f"{dose:.15g}" for dose in doses]
    if bare := listing(
        labels[a] for a in np.flatnonzero(np.bincount(of_rows, minlength=count) < 2)
    ):
        raise InputError(
            f"Hardly anybody has a dose near {bare}{table.after_exclusions}. Choose doses that are "
            f"further apart, from {values.min():g} to {values.max():g}."
        )
    shown = [count - 1, *range(count - 1)]
    return Arms(of_rows, labels, 0 if count == 2 else None, True, shown, tuple(doses.tolist()))


def read_arms(table: Table, spec: Spec) -> Arms:
    if table.doses:
        return _by_nearest_dose(table, spec)
    factor = categories(table.columns[spec.treatment])
    control = _control(table, factor, spec)
    others = [level for level in range(len(factor.levels)) if level != control]
    factor = factor.with_levels([*others, control])
    treated = 0 if len(factor.levels) == 2 else None
    if spec.treated is not None:
        treated = named_level(factor, spec.treated, "treated", spec.treatment)
    reference = len(factor.levels) - 1
    shown = [reference, *(arm for arm in _in_order(factor) if arm != reference)]
    return Arms(factor.codes, factor.levels, treated, spec.reference is not None, shown)


def arm_labels(table: Table, spec: Spec) -> dict[str, str]:
    """By the arms' own spellings, so that 1, "1" and a value label all name their arm."""
    if not spec.arm_labels:
        return {}
    factor = categories(table.columns[spec.treatment])
    return {
        factor.levels[named_level(factor, arm, "arm_labels", spec.treatment)]: label
        for arm, label in spec.arm_labels.items()
    }
