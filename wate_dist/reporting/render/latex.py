"""A table as LaTeX that fits a default `article`, and needs only the package booktabs."""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from wate_dist.reporting.render.table import INDENT, ReportTable, pieces_of, width_of

_ESCAPES = {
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
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{MINUS SIGN}": "$-$",
}
_MATH = {
    "≈": "approx", "≠": "neq", "→": "rightarrow", "←": "leftarrow", "↑": "uparrow",
    "↓": "downarrow", "∞": "infty", "√": "surd", "∑": "Sigma", "∆": "Delta", "′": "prime",
    "⩾": "geq", "⩽": "leq", "∼": "sim", "«": "ll", "»": "gg",
}  # fmt: skip
_NATIVE = "‘’“”–—…†‡•‰€™ŁłŒœı"  # beyond Latin-1, pdfLaTeX has these by itself
_NEED_A_PACKAGE = "ÐðÞþ"
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (?!OMICRON|FINAL)(\w+)")
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"  # the others look like Latin letters, and have no command
_LINE, _PAGE = 345.0, 530.0  # points, in a default article
_MOST_KEPT_WHOLE, _WIDE = 8, 1.4  # columns; and times the line, which the paper has room for
_LONG_WORD = 12.0  # ems; in a caption or footnote, a longer one may be broken


def _greek(c: str) -> str | None:
    found = _GREEK.fullmatch(unicodedata.name(c, ""))
    if not found or not (c in _GREEK_CAPITALS or "α" <= c <= "ω"):
        return None
    name = found[2].lower().replace("lamda", "lambda")
    return f"$\\{name if found[1] == 'SMALL' else name.title()}$"


def _in_latin_letters(c: str) -> str:
    """For pdfLaTeX, whose default fonts lack it: its plain form, or else its code point."""
    letter, *marks = list(unicodedata.normalize("NFD", c))
    if letter.isascii() and letter.isalpha():
        accents = [_ACCENTS[mark] for mark in marks if mark in _ACCENTS]
        return f"\\{accents[0]}{{{letter}}}" if accents else letter
    plain = unicodedata.normalize("NFKC", c)
    if plain != c and all(map(_is_plain, plain)):
        return "".join(map(character, plain))
    return f"{{[}}U+{ord(c):04X}]"


def _is_plain(c: str) -> bool:
    return (
        c in _NATIVE or c in _ESCAPES or (c <= "ÿ" and c.isprintable() and c not in _NEED_A_PACKAGE)
    )


def character(c: str) -> str:
    if c in _MATH:
        return f"$\\{_MATH[c]}$"
    if _is_plain(c):
        return _ESCAPES.get(c, c)
    if not c.isprintable():
        return " " if c.isspace() else ""
    # XeLaTeX and LuaLaTeX define \Umathcode, and take any character that their font has.
    return _greek(c) or rf"\ifdefined\Umathcode {c}\else {_in_latin_letters(c)}\fi{{}}"


def escape(text: str) -> str:
    return re.sub(r"(?<![^ (])-(?=\d)", "$-$", "".join(map(character, text)))


class _Size(NamedTuple):
    command: str
    em: float  # points; small type is wider than its size
    line: float
    padding: float  # on each side of a column


_SMALL = _Size(r"\small", 9.4, 11, 4)
_FOOTNOTE = _Size(r"\footnotesize", 8.6, 9.5, 3)
_SCRIPT = _Size(r"\scriptsize", 8.15, 8, 2)
# In order of preference: the size, and whether an estimate's interval may go under it.
_CHOICES = ((_SMALL, False), (_FOOTNOTE, False), (_FOOTNOTE, True), (_SCRIPT, True))


def breakable(text: str, ems: float = _LONG_WORD) -> str:
    def piece(own: str) -> str:
        if width_of(own) > ems:
            return r"\allowbreak{}".join(map(character, own))
        return escape(own).replace(" ", "~")

    return " ".join(map(piece, pieces_of(text)))


def _cell(text: str, ems: float, size: _Size, is_label: bool, anchor: str = "t") -> str:
    if width_of(text) <= ems + 1e-9:
        return escape(text)
    share = math.floor(1000 * ems * size.em / _LINE) / 1000
    depth = text.count(INDENT)
    indent = rf"\leftskip{depth}em " if depth else ""
    words = breakable(text.replace(INDENT, ""), ems - depth)
    alignment = r"\raggedright" if is_label else r"\centering"
    return rf"\parbox[{anchor}]{{{share}\linewidth}}{{{alignment} {indent}\strut {words}\strut}}"


def _fitted(table: ReportTable) -> Iterator[tuple[ReportTable, _Size, list[float]]]:
    """A table that is too wide even in small type is parted by its columns."""
    count = table.text.shape[1]
    for size, wraps in _CHOICES:
        room = (_LINE - 2 * size.padding * (count - 1)) / size.em
        if widths := table.widths(room, wrap_numbers=wraps):
            yield table, size, widths
            return
    # A table of two arms, before and after, is better whole than within the margins.
    if count <= _MOST_KEPT_WHOLE and (widths := table.widths(room * _WIDE, wrap_numbers=True)):
        yield table, _SCRIPT, widths
        return
    if count - table.label_columns < 2:
        yield table, _SCRIPT, [room / count] * count
        return
    for half in table.halves():
        yield from _fitted(half)


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _head(table: ReportTable, size: _Size, widths: list[float]) -> Iterator[str]:
    if groups := table.groups:
        ends = list(itertools.accumulate(span for _, span in groups))
        cells, rules = [], []
        for (label, span), end in zip(groups, ends, strict=True):
            text = _cell(label, sum(widths[end - span : end]), size, False, "b")
            cells.append(rf"\multicolumn{{{span}}}{{c}}{{{text}}}")
            rules += [rf"\cmidrule(lr){{{end - span + 1}-{end}}}"] if label else []
        yield from (_row(cells), "".join(rules))
    heads = enumerate(zip(table.heads, widths, strict=True))
    yield _row([_cell(head, ems, size, j < table.label_columns, "b") for j, (head, ems) in heads])


def _lines_in(row: list[str], widths: list[float]) -> int:
    """At most: a wrapped line is seldom full."""
    ratios = (width_of(cell) / ems for cell, ems in zip(row, widths, strict=True))
    return max(math.ceil(1.25 * ratio) if ratio > 1.001 else 1 for ratio in ratios)


def _pages(table: ReportTable, size: _Size, widths: list[float]) -> list[list[list[str]]]:
    around = 70 + (len(table.caption) + len(table.footnote)) / 6  # points
    room = max(5, (_PAGE - around) / size.line - _lines_in(table.heads, widths) - 2)
    pages: list[list[list[str]]] = [[]]
    used = 0
    for row in table.rows:
        if (used := used + (lines := _lines_in(row, widths))) > room and pages[-1]:
            # A heading goes with the rows that it heads.
            is_heading = len(pages[-1]) > 1 and not any(pages[-1][-1][1:])
            pages.append([pages[-1].pop()] if is_heading else [])
            used = lines + len(pages[-1])
        pages[-1].append(row)
    return pages


def _tabular(
    table: ReportTable, size: _Size, widths: list[float], rows: list[list[str]]
) -> Iterator[str]:
    labels = table.label_columns
    yield rf"\centering{size.command}\setlength{{\tabcolsep}}{{{size.padding}pt}}"
    yield r"\makebox[\linewidth]{%"
    yield rf"\begin{{tabular}}{{@{{}}{'l' * labels}{'c' * (len(widths) - labels)}@{{}}}}"
    yield from (r"\toprule", *_head(table, size, widths), r"\midrule")
    for row in rows:
        if table.is_heading(row):
            text = _cell(row[0], sum(widths), size, True)
            yield rf"\addlinespace\multicolumn{{{len(row)}}}{{@{{}}l}}{{\itshape {text}}} \\"
            continue
        yield _row([_cell(cell, widths[j], size, j < labels) for j, cell in enumerate(row)])
    yield from (r"\bottomrule", r"\end{tabular}}")


def to_latex(table: ReportTable) -> str:
    """One float; or several with one number, if it needs more than a page."""
    parts = [(*fit, rows) for fit in _fitted(table) for rows in _pages(*fit)]
    label, lines = re.sub(r"[^A-Za-z0-9]+", "-", table.name), []
    for number, part in enumerate(parts, 1):
        lines.append(r"\begin{table}[htbp]\sloppy")
        if number == 1:
            lines.append(rf"\caption{{{breakable(table.caption)}}}\label{{tab:{label}}}")
        else:
            lines.append(r"\addtocounter{table}{-1}\caption[]{Continued.}")
        lines += [r"\smallskip", *_tabular(*part)]
        if table.footnote and number == len(parts):
            footnote = breakable(table.footnote)
            lines.append(rf"\par\smallskip{{\raggedright\footnotesize {footnote}\par}}")
        lines.append(r"\end{table}")
    return "\n".join([*lines, ""])
