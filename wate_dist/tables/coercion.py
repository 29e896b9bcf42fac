"""Text that must serve as numbers, as dates or as categories; or the reason why it cannot."""

import re

import numpy as np

from wate_dist.errors import Diagnostic, InputError, counted, listing
from wate_dist.stats import across
from wate_dist.tables import dates, digit_dates
from wate_dist.tables.categories import MANY_LEVELS, categories
from wate_dist.tables.columns import Column, Dates, Factor, Numbers, as_number

_SIGN = r"(?:[A-Z]{0,3}\$|[€£¥₹])"
_SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"
_THOUSANDS = {".": f",{_SPACES}", ",": f".{_SPACES}"}
# Numbers in disguise: "1,200", "$5", "12 %".
_NUMBER_LIKE = re.compile(r"[-+($€£ ]*\d[\d.,' ]*[ %$€£)]*")


def _amount(text: str, decimal: str) -> float | None:
    """Accountants put a negative amount in parentheses, and write a dash for 0."""
    bare = re.sub(rf" ?{_SIGN} ?", "", text.replace("\N{MINUS SIGN}", "-"), count=1)
    if bare == "-":
        return 0.0 if bare != text else None
    bare = re.sub(r"^\((.*)\)$", r"-\1", bare)
    thousands = f"[{_THOUSANDS[decimal]}]"
    if not re.fullmatch(rf"-?(\d+|[1-9]\d{{0,2}}({thousands}\d{{3}})+)([{decimal}]\d+)?", bare):
        return None
    return float(re.sub(thousands, "", bare).replace(",", "."))


def is_money(text: str) -> bool:
    return bool(re.search(_SIGN, text) and re.search(r"\d", text))


def amounts(column: Column) -> Numbers | None:
    """None unless the text is all amounts, of one currency, with a decimal mark beyond doubt."""
    if not isinstance(column, Factor) or column.categorical:
        return None
    factor = column.in_use()
    signs = set(re.findall(_SIGN, " ".join(factor.levels)))
    if len(signs) != 1:
        return None
    readings = [[_amount(level, decimal) for level in factor.levels] for decimal in ".,"]
    readings = [values for values in readings if None not in values]
    # Both marks fit 1,234 and 1.234. Dollars and pounds are written with a point, but euros vary.
    in_doubt = len(readings) == 2 and readings[0] != readings[1]
    if not readings or (in_doubt and (signs == {"€"} or "." in "".join(factor.levels))):
        return None
    return Numbers(factor.by_row(readings[0], np.nan))


def typed(column: Column, date_format: str | None) -> Column:
    """Text in which every value is a number, or every value a date, as that type."""
    if not isinstance(column, Factor) or column.categorical:
        return column
    return column.numbers() or dates.from_factor(column, date_format) or column


def dates_from_digits(column: Numbers, name: str, date_format: str | None) -> Numbers | Dates:
    """Numbers such as 20181015, where the user's pattern is all digits and fits them."""
    if not dates.digits_of(date_format) or not across.anywhere(not column.missing.all(), True):
        return column
    factor = categories(column)
    if found := dates.from_factor(factor, date_format):
        return found
    values = across.distinct(np.unique(column.values)) if across.in_parts() else column.values
    if digit_dates.pattern_of(values) == date_format:  # all but a few, such as 20150399
        unread = [text for text in factor.levels if not dates.parse([text], date_format)]
        raise InputError(
            f"Column {name!r} holds dates in the pattern {date_format}, but also "
            f"{listing(unread, 3)}. Correct those, or list them in na_values. If it holds no "
            "dates, list it in numeric."
        )
    return column


def merged_codes(name: str) -> Diagnostic:
    return Diagnostic(
        "merged_codes",
        f"Column {name!r} was read as numbers, so values that differ only in their zeros are "
        "equal. If they are codes, list it in categorical.",
        name,
    )


def _words(factor: Factor) -> str:
    """How many rows have text that is not a number, with examples."""
    words = [i for i, level in enumerate(factor.levels) if as_number(level) is None]
    examples = listing((repr(factor.levels[i]) for i in words), 3)
    commas = any(re.fullmatch(r"-?\d+,\d+", factor.levels[i]) for i in words)
    hint = " If its commas are decimal marks, set decimal=, when you give the file." * commas
    if any(is_money(factor.levels[i]) for i in words):
        hint = " Amounts need one currency, and a decimal mark beyond doubt. Remove their signs."
    return f"text in {counted(int(factor.counts[words].sum()), 'row')}: {examples}.{hint}"


def measured(
    column: Column, subject: str, date_format: str | None, remedy: str = ""
) -> Numbers | Dates:
    """The column as numbers or dates. `subject` names it, as in "the outcome 'y'"."""
    if not isinstance(column, Factor):
        return column
    factor = column.in_use()
    if found := factor.numbers() or dates.from_factor(factor, date_format) or amounts(factor):
        return found
    if dates.looks_like_dates(factor.levels):
        raise dates.refusal(factor.levels, subject, date_format)
    raise InputError(
        f"{subject[0].upper()}{subject[1:]} must be numeric, but has {_words(factor)} Recode it "
        f"as numbers, and list what means missing in na_values.{remedy}"
    )


def check_implicit_category(column: Column, name: str, date_format: str | None) -> None:
    """Refuse text that the user probably did not mean as categories."""
    if not isinstance(column, Factor) or column.categorical:
        return
    factor = column.in_use()
    levels = factor.levels
    if dates.looks_like_dates(levels):
        raise dates.refusal(levels, f"column {name!r}", date_format)
    remedy = f"If it really holds categories, list it in categorical=[{name}]."
    numeric = np.array(
        [as_number(x) is not None or bool(_NUMBER_LIKE.fullmatch(x)) for x in levels], bool
    )
    has_many_rows = across.anywhere(bool((~factor.missing).sum() >= 2 * len(levels)), True)
    if has_many_rows and len(levels) <= MANY_LEVELS and not numeric.any():
        return  # with no need to count the levels, which on parts takes a pass
    counts = factor.counts
    if 2 * numeric.sum() > len(levels) or 2 * counts[numeric].sum() > counts.sum():
        raise InputError(
            f"Column {name!r} looks numeric, but has {_words(factor)} Write plain numbers, and "
            f"list what means missing in na_values. {remedy}"
        )
    if len(levels) > min(MANY_LEVELS, counts.sum() / 2):
        raise InputError(
            f"Column {name!r} has {len(levels):,} different labels in {counts.sum():,} rows, like "
            f"an identifier. Remove it from the covariates, or use it as cluster. {remedy}"
        )
