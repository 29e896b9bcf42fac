"""Numbers and tables as text. A user's labels stay text in HTML and in LaTeX."""

import html
import itertools
import math
import re
from typing import Any

import pandas as pd

_LATEX = {
    **{symbol: f"\\{symbol}" for symbol in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a row's \\, these two would be read as its arguments
    "*": "{*}",
    "\n": " ",
    "\N{NO-BREAK SPACE}": "~",
}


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


def paragraphs(lines: list[str]) -> str:
    return "".join(f"<p>{html.escape(line)}</p>" for line in lines if line)


def as_cell(body: str) -> str:
    """HTML for a notebook, in which no label is typeset as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def column_groups(table: pd.DataFrame) -> list[tuple[str, int]]:
    """The upper level of a two-level header, as (label, columns spanned)."""
    if table.columns.nlevels == 1:
        return []
    return [(k, len(list(g))) for k, g in itertools.groupby(table.columns.get_level_values(0))]


def to_latex(table: pd.DataFrame, label_columns: int, footnote: str = "") -> bytes:
    """A booktabs tabular of a table of text."""

    def escape(cell: object) -> str:
        return str(cell).translate(str.maketrans(_LATEX))

    def row(cells: Any) -> str:
        return " & ".join(cells) + r" \\"

    alignment = "l" * label_columns + "r" * (table.shape[1] - label_columns)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    if groups := column_groups(table):
        lines.append(row(rf"\multicolumn{{{n}}}{{c}}{{{escape(label)}}}" for label, n in groups))
        ends = itertools.accumulate(n for _, n in groups)
        spans = [(end - n + 1, end) for (label, n), end in zip(groups, ends, strict=True) if label]
        lines.append("".join(rf"\cmidrule(lr){{{first}-{last}}}" for first, last in spans))
    lines += [row(map(escape, table.columns.get_level_values(-1))), r"\midrule"]
    lines += [row(map(escape, cells)) for cells in table.to_numpy()]
    lines.append(r"\bottomrule")
    if footnote:
        note = rf"\multicolumn{{{table.shape[1]}}}{{p{{0.95\linewidth}}}}"
        lines.append(row([rf"{note}{{\footnotesize {escape(footnote)}}}"]))
    return "\n".join([*lines, r"\end{tabular}", ""]).encode()
