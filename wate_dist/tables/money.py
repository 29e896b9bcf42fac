"""Amounts of money as SAS and spreadsheets export them, such as $1,271.03 or 1.271,03 €."""

import re

import numpy as np

from wate_dist.tables.columns import Column, Factor, Numbers

_SIGN = r"(?:[A-Z]{0,3}\$|[€£¥₹])"
_SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}"
_THOUSANDS = {".": f",{_SPACES}", ",": f".{_SPACES}"}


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
