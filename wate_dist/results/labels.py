"""Names and numbers, as results show them."""

import math
import re
from dataclasses import dataclass, field

from wate_dist.errors import printable
from wate_dist.results.counts import published

DAYS_A_YEAR = 365.25
_BARE = re.compile(r"(?i)[-\d.]+|true|false|yes|no|y|n")
_YES = ("1", "yes", "y", "true")
_KINDS = re.compile(
    r"(?i)^(sex|gender|race|ethnicity)$|\b(arm|category|class|cohort|grade|group|site|stage|status|type)$"
)
_WITH_UNIT = re.compile(r"(?P<name>.+?)(?:, (?P<after>\S+(?: \S+)?)| \((?P<within>[^()=]+)\))")
# Names that keep their capital within a sentence.
_PROPER = re.compile(
    r"(\w+['\u2019]s|African|Alzheimer|Apgar|Asian|Barthel|Charlson|Crohn|Elixhauser|Framingham"
    r"|Glasgow|Gleason|Hispanic|Hodgkin|Karnofsky|Killip|Medicaid|Medicare|Parkinson|Rankin)\b"
)


def series(items: list[str] | tuple[str, ...], word: str = "and") -> str:
    """Semicolons part items that have commas or an "and" of their own."""
    if len(items) > 2 and any(", " in item or " and " in item for item in items):
        return f"{'; '.join(items[:-1])}; {word} {items[-1]}"
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def quoted(name: str) -> str:
    """A user's own phrase, which need not fit the grammar of the sentence around it."""
    return f"\N{LEFT DOUBLE QUOTATION MARK}{printable(name)}\N{RIGHT DOUBLE QUOTATION MARK}"


def capitalized(text: str) -> str:
    first = text.partition(" ")[0]
    return text[:1].upper() + text[1:] if first.islower() else text  # not mRNA


def in_sentence(label: str) -> str:
    first = re.split(r"[ ,-]", label)[0]
    is_word = first[1:].islower() and first[1:].isalpha() and not _PROPER.match(label)
    return label[:1].lower() + label[1:] if is_word else label


@dataclass(frozen=True)
class Labels:
    titles: dict[str, str]  # variable labels, by column
    treatment: str
    arms: tuple[str, ...]  # as the data has them, from the reference on
    arm_labels: dict[str, str]
    unit: str  # in the plural
    values: dict[str, dict[str, str]] = field(default_factory=dict)  # their labels, by column
    smallest_cell: int | None = None
    of_doses: bool = False  # the arms are doses on a curve

    def value(self, column: str, level: str) -> str:
        return printable(self.values.get(column, {}).get(level, level))

    def is_question(self, column: str) -> bool:
        """Whether 0 and 1 may be read as no and yes, as for diabetes but not for sex."""
        is_labelled = column in self.titles and column not in self.values
        return is_labelled and not _KINDS.search(self.titles[column])

    def in_words(self, column: str, level: str) -> str | None:
        """For a sentence, unless the value is a mere code such as 1 or yes."""
        label = self.value(column, level)
        return None if _BARE.fullmatch(label) else in_sentence(label)

    def heading(self, column: str) -> str:
        return printable(self.titles.get(column, column))

    def name_and_unit(self, column: str) -> tuple[str, str]:
        """For a sentence: "Weight, kg" and "Weight (kg)" both give weight and kg."""
        if column not in self.titles:
            return printable(column), ""
        label = in_sentence(self.heading(column))
        if parts := _WITH_UNIT.fullmatch(label):
            return parts["name"], parts["after"] or parts["within"]
        return label, ""

    def name(self, column: str) -> str:
        """For a sentence, with any unit in parentheses."""
        name, unit = self.name_and_unit(column)
        return f"{name} ({unit})" if unit else name

    def event(self, column: str, value: str | None) -> str:
        """The column's name is the event's, but only if the event is its "yes"."""
        name = self.name_and_unit(column)[0]
        if value is None or value.casefold() in (*_YES, name.casefold()):
            return name
        if value in self.values.get(column, ()):
            return self.in_words(column, value) or name
        return f"{name} recorded as {printable(value)}"

    def number(self, count: float) -> str:
        """Every count of patients in a sentence goes through here."""
        return f"{published(count, self.smallest_cell):,}"

    def size(self, count: float) -> str:
        return f"n = {self.number(count)}".replace("= <", "< ")

    def count(self, number: int) -> str:
        text = self.number(number)
        return f"{text} {self.unit}" if text != "1" else f"1 of the {self.unit}"

    @property
    def arms_are_codes(self) -> bool:
        return not self.arm_labels and all(map(_BARE.fullmatch, self.arms))

    @property
    def treatment_given(self) -> str | None:
        """What the treated got, if the controls have no label but that they did not get it."""
        if len(self.arms) != 2 or self.arms[1] not in self.arm_labels:
            return None
        label, other = self.arm_labels[self.arms[1]], self.arm_labels.get(self.arms[0])
        lacks_it = (
            other.casefold() == f"no {label}".casefold() if other else _BARE.fullmatch(self.arms[0])
        )
        return in_sentence(printable(label)) if lacks_it else None

    def arm(self, arm: str) -> str:
        """For a column head or a legend. A code such as 1 or yes gets its column's name."""
        if arm in self.arm_labels:
            return printable(self.arm_labels[arm])
        if given := self.treatment_given:
            return f"No {given}"
        if _BARE.fullmatch(arm) or self.of_doses:
            return f"{self.heading(self.treatment)} = {arm}"
        return printable(arm)

    def group(self, arm: str) -> str:
        """As in "the placebo group"."""
        if self.of_doses:
            name, unit = self.name_and_unit(self.treatment)
            return f"{name} = {arm} {unit}".strip()
        if given := self.treatment_given:  # which may be an exposure, that nobody is treated with
            return f"the group {'without' if arm == self.arms[0] else 'with'} {given}"
        if len(self.arms) == 2 and self.arms_are_codes:
            return "the control group" if arm == self.arms[0] else "the treated group"
        if _BARE.fullmatch(code := self.arm_labels.get(arm, arm)):
            return f"the group with {self.name(self.treatment)} = {code}"
        label = self.arm(arm)
        return f"the {in_sentence(label) if arm in self.arm_labels else label} group"

    def among(self, arm: str) -> str:
        """What follows an arm's figure, as in "41% with surgery and 58% without"."""
        if given := self.treatment_given:
            return "without" if arm == self.arms[0] else f"with {given}"
        return f"{'at' if self.of_doses else 'in'} {self.group(arm)}"


def number(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, in few characters."""
    if not math.isfinite(value):
        return "-"
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        magnitude = math.floor(math.log10(abs(value))) if value else 0
        return f"{value:.{max(0, digits - 1 - magnitude)}f}"
    return re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.{digits - 2}e}")


def to_precision(value: float, error: float) -> str:
    """`value`, down to the third significant digit of its standard error."""
    if not math.isfinite(value) or not 0 < error < math.inf:
        return number(value, 4)
    last = math.floor(math.log10(error)) - 2
    if last >= -9 and abs(value) < 1e12:
        return f"{value:z.{max(0, -last)}f}"
    first = math.floor(math.log10(abs(value))) if value else last
    return re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.{min(max(first - last, 0), 15)}e}")


def fixed(value: float, decimals: int) -> str:
    return f"{value:.{decimals}f}" if abs(value) < 1e4 else number(value)
