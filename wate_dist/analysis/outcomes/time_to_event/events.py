"""How each row's follow-up ended. What a value means is never guessed."""

import difflib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wate_dist.analysis.data.table import Table
from wate_dist.analysis.outcomes.time_to_event.settings import Survival
from wate_dist.errors import Diagnostic, InputError, counted, listing, unknown
from wate_dist.stats import across
from wate_dist.stats.arrays import Floats
from wate_dist.stats.effects.follow_up import CAUSE, CENSORED, COMPETING
from wate_dist.tables.categories import MANY_LEVELS, categories
from wate_dist.tables.columns import Column, Factor, Numbers, as_number, as_numbers, fold
from wate_dist.tables.event_words import answer_to, labels_in, meaning_of, names_censoring
from wate_dist.tables.expressions.nodes import as_typed


class Endings(NamedTuple):
    kinds: Floats  # by row
    meaning: str  # of the column's values, as a clause
    causes: tuple[str, ...]
    competing: tuple[str, ...]


def _codebook(column: Column) -> Factor:
    """Every value that the column has or declares, whether or not an analysed row has it."""
    if isinstance(column, Numbers):
        return categories(replace(column, values=np.append(column.values, list(column.labels))))
    if isinstance(column, Factor) and not column.labelled:
        return replace(column, levels=list(dict.fromkeys([*column.levels, *column.listed])))
    return column if isinstance(column, Factor) else categories(column)


def _twins(whole: Table, event: str) -> Iterator[str]:
    """The event's name, and those of any columns that it copies, as CNSR == 1 copies CNSR."""
    own = as_numbers(whole.columns[event])
    for name, column in whole.columns.items():
        values = as_numbers(column)
        starts_alike = np.array_equal(values[:100], own[:100], equal_nan=True)
        is_copy = starts_alike and np.array_equal(values, own, equal_nan=True)
        if across.everywhere(is_copy, name == event):
            yield name


class EventColumn:
    """Its levels are the values in the analysed rows."""

    def __init__(self, table: Table, whole: Table, survival: Survival) -> None:
        self._table, self._whole, self._survival = table, whole, survival
        self._name = survival.event
        self._factor = factor = categories(table.columns[self._name])
        if len(factor.levels) > MANY_LEVELS:
            raise InputError(
                f"The event {self._name!r} has {len(factor.levels):,} different values. It must "
                "say how follow-up ended, as 0/1 does. Check that time and event are not swapped."
            )
        title = table.titles.get(self._name, "")
        self._levels = list(range(len(factor.levels)))
        self._codes = [code for code, _ in factor.labelled] or factor.levels
        labels = [labels_in(title).get(level, level) for level in factor.levels]
        self._meanings = [meaning_of(label) or answer_to(self._name, label) for label in labels]
        self._flags_censoring = any(
            names_censoring(name, whole.titles.get(name, "")) for name in _twins(whole, self._name)
        )

    def _values(self, levels: Iterable[int]) -> str:
        names, counts = self._factor.levels, self._factor.counts
        return listing((f"{names[i]!r} in {counted(counts[i], 'row')}" for i in levels), 6)

    def _as_setting(self, levels: list[int]) -> str:
        codes = [self._codes[i] for i in levels]
        texts = [repr(code) if as_number(code) is None else code for code in codes]
        return f"censored={texts[0]}" if len(texts) == 1 else f"censored=[{','.join(texts)}]"

    def _meaning(self, meaning: str) -> list[int]:
        return [i for i in self._levels if self._meanings[i] == meaning]

    def _others(self, *taken: list[int]) -> list[int]:
        return [i for i in self._levels if not any(i in each for each in taken)]

    def _is_declared(self, value: object) -> bool:
        return bool(_codebook(self._whole.columns[self._name]).find(value))

    def _found(self, values: Iterable[object]) -> list[int]:
        return sorted({level for value in values for level in self._factor.find(value)})

    def _unknown(self, key: str, value: object) -> InputError:
        return unknown(f"{key} value (column {self._name!r})", value, self._factor.levels)

    def _censored_if_zero_is_the_event(self) -> list[int]:
        """The levels that would then mean no event; none, unless the name or labels suggest it."""
        zero, events, others = (
            self._factor.find(0),
            self._meaning("event"),
            self._meaning("no event"),
        )
        if zero and zero[0] in others:
            return []
        if others or (zero and zero[0] in events):
            return others or self._others(events)
        return self._others(zero) if self._flags_censoring and not events else []

    def _censored_by_default(self, diagnostics: list[Diagnostic]) -> list[int]:
        zero, whole = self._factor.find(0), categories(self._whole.columns[self._name])
        if not (zero or whole.find(0) or self._factor.find(1) == self._levels):
            hint = ""
            if likely := self._meaning("no event"):
                hint = f" By its labels, that is {self._as_setting(likely)}."
            elif self._factor.find(1) and self._factor.find(2) and not self._factor.labelled:
                hint = " In R's 1/2 coding that is censored=1; where 1 is a death, censored=2."
            raise InputError(
                f"The event {self._name!r} has {self._values(self._levels)}. Say which value "
                f"means that there was no event, with censored=.{hint}"
            )
        if likely := self._censored_if_zero_is_the_event():
            diagnostics.append(
                Diagnostic(
                    "reversed_event",
                    f"In {self._name!r}, 0 was taken to mean censored, but its name or labels "
                    "suggest a flag in which 0 is the event. If so, set "
                    f"{self._as_setting(likely)}. If not, censored=0 silences this.",
                    self._name,
                )
            )
        return zero

    def _censored_as_given(self, diagnostics: list[Diagnostic]) -> list[int]:
        """A value that nobody has is ordinary. A misspelt one would turn censoring into events."""
        given = self._survival.censored
        censored, causes = self._found(given), self._found(self._survival.cause)
        unclaimed = self._others(censored, causes)
        for value in given:
            if self._factor.find(value) or self._is_declared(value):
                continue
            spellings = [fold(self._factor.levels[i]) for i in unclaimed]
            if (
                difflib.get_close_matches(fold(value), spellings)
                or set(unclaimed) & set(self._meaning("no event"))
                or (len(unclaimed) > 1 and not causes and as_number(fold(value)) != 0)
            ):
                raise self._unknown("censored", value)
            if causes and unclaimed and as_number(fold(value)) != 0:
                diagnostics.append(
                    Diagnostic(
                        "censoring_as_competing",
                        f"No row of {self._name!r} has the censored value {value!r}. These were "
                        f"taken as competing events: {self._values(unclaimed)}. If one means that "
                        "there was no event, list it in censored.",
                        self._name,
                    )
                )
        return censored

    def _causes(self, events: list[int]) -> list[int]:
        given = self._survival.cause
        for value in given:
            if not self._factor.find(value) and not self._is_declared(value):
                raise self._unknown("cause", value)
        if given and not self._found(given):
            raise InputError(
                f"No row of {self._name!r} has the cause {listing(map(repr, given))}"
                f"{self._table.after_exclusions}. Choose another cause, or keep more rows."
            )
        if not given and len(events) > 1:
            remedy = (
                "Name the one of interest as cause, and the others compete with it. A list joins "
                "kinds, in cause or in censored."
            )
            if likely := self._censored_if_zero_is_the_event():
                remedy = (
                    f"Its name or labels suggest that {listing(self._codes[i] for i in likely)} "
                    f"mean no event, as in CDISC's CNSR: if so, set {self._as_setting(likely)}. "
                    "If the kinds compete, name the one of interest as cause."
                )
            raise InputError(
                f"The event {self._name!r} has several kinds: {self._values(events)}. {remedy}"
            )
        return self._found(given) or events

    def _diagnostics(self, causes: list[int], censored: list[int]) -> Iterator[Diagnostic]:
        """About a choice of the user's that the column itself seems to contradict."""
        by_code = [i for i in censored if self._codes[i] in map(fold, self._survival.censored)]
        likely, competing = self._meaning("no event"), self._others(causes, censored)
        inverted = [i for i in by_code if self._meanings[i] == "event" and self._codes[i] != "0"]
        if self._factor.labelled and inverted and set(causes) <= set(likely):
            yield Diagnostic(
                "reversed_event",
                f"In {self._name!r}, {self._values(inverted)} was taken to mean censored, and "
                f"{self._values(causes)} to be the event. If that is the wrong way round, set "
                f"{self._as_setting(causes)}. If not, give censored as the label to silence this.",
                self._name,
            )
        if self._flags_censoring and causes == self._factor.find(0):
            likely = [i for i in competing if self._meanings[i] != "event"]
        if mistaken := [i for i in competing if i in likely]:
            yield Diagnostic(
                "censoring_as_competing",
                f"In {self._name!r}, these were taken as competing events, but seem to mean that "
                f"there was none: {self._values(mistaken)}. If so, set "
                f"{self._as_setting(sorted([*censored, *mistaken]))}.",
                self._name,
            )

    def endings(self, blanks: int, diagnostics: list[Diagnostic]) -> Endings:
        """`blanks` counts the rows that were dropped for lacking this column."""
        name, factor, given = self._name, self._factor, self._survival.censored
        if blanks and not self._found(given or [0]) and (given or not self._meaning("no event")):
            raise InputError(
                f"The event {name!r} is blank in {counted(blanks, 'row')}, and no other row is "
                "censored. If a blank means no event, derive the event as ifelse(is.na("
                f"{as_typed(name)}), 0, {as_typed(name)}). If those are unknown, leave them out "
                f"with subset='!is.na({as_typed(name)})'. If another value means no event, name "
                "it in censored."
            )
        censored = (
            self._censored_as_given(diagnostics)
            if given
            else self._censored_by_default(diagnostics)
        )
        if not (events := self._others(censored)):
            raise InputError(
                f"All rows are censored in {name!r}{self._table.after_exclusions}. Check censored."
            )
        causes = self._causes(events)
        if both := set(causes) & set(censored):
            raise InputError(
                f"{factor.levels[min(both)]!r} is both cause and censored. Change one."
            )
        diagnostics += self._diagnostics(causes, censored)
        groups = {
            CAUSE: (causes, "is the event"),
            COMPETING: (self._others(causes, censored), "competes with it"),
            CENSORED: (censored, "means censored"),
        }
        kinds, told = np.zeros(len(factor.levels)), []
        for kind, (levels, words) in groups.items():
            if levels:
                kinds[levels] = kind
                told.append(f"{' or '.join(factor.levels[i] for i in levels)} {words}")
        meaning = ", and ".join(filter(None, [", ".join(told[:-1]), told[-1]]))
        named = (tuple(factor.levels[i] for i in groups[kind][0]) for kind in (CAUSE, COMPETING))
        return Endings(kinds[factor.codes], meaning, *named)
