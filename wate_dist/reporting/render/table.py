"""A table of a report, and the widths that its columns need on paper."""

import functools
import itertools
import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

INDENT = "\N{NO-BREAK SPACE}" * 3  # ordinary spaces would be lost in HTML and LaTeX
# In ems, and never less than in LaTeX's default typeface, which is a wide one.
_WIDTHS = {
    **dict.fromkeys(".,:;'!|il", 0.28),
    **dict.fromkeys(" \N{NO-BREAK SPACE}fj", 0.34),
    **dict.fromkeys("()[]rstI", 0.4),
    **dict.fromkeys("0123456789acegoz/*$", 0.5),
    **dict.fromkeys("bdhknpquvxy", 0.56),
    **dict.fromkeys("MW", 1.03),
    **dict.fromkeys("m%#", 0.84),
}
_LABEL_LEAST, _LABEL_ENOUGH = 9.0, 14.0  # ems of a column of labels, which may wrap
_LONGEST_WORD = 9.0  # ems; a longer one may be broken


@functools.lru_cache(2**14)
def width_of(text: str) -> float:
    return sum(
        _WIDTHS.get(c, 1.0 if unicodedata.east_asian_width(c) == "W" else 0.79) for c in text
    )


def pieces_of(text: str) -> list[str]:
    """The parts between which a line may break. An interval in parentheses stays whole."""
    return re.findall(
        r"(?:\((?:(?:n|ESS) [=<] )?-?[\d.,]+(?: to -?[\d.,]+)?\)|\(\d+% CI\)|P value"
        r"|<?[\d,]+ / <?[\d,]+|[^ ])[^ ]*",
        text,
    )


@dataclass(frozen=True)
class ReportTable:
    name: str  # of its files
    caption: str
    data: pd.DataFrame  # at full precision, for the CSV
    text: pd.DataFrame  # rounded; its columns may have two levels
    label_columns: int  # the leading columns, which are not numbers
    footnote: str = ""
    has_blocks: bool = False  # each of which has a heading of its own

    def is_heading(self, row: list[str]) -> bool:
        return self.has_blocks and not (row[0].startswith(INDENT) or any(row[1:]))

    @property
    def heads(self) -> list[str]:
        return list(map(str, self.text.columns.get_level_values(-1)))

    @property
    def unbroken_heads(self) -> list[str]:
        """For HTML and Word, which would otherwise break a line within "(n = 246)"."""
        space = "\N{NO-BREAK SPACE}"
        return [" ".join(x.replace(" ", space) for x in pieces_of(head)) for head in self.heads]

    @functools.cached_property
    def rows(self) -> list[list[str]]:
        return [list(map(str, row)) for row in self.text.to_numpy().tolist()]

    @property
    def groups(self) -> list[tuple[str, int]]:
        """The upper level of a two-level head, as (label, columns spanned)."""
        if self.text.columns.nlevels == 1:
            return []
        upper = self.text.columns.get_level_values(0)
        return [(label, len(list(run))) for label, run in itertools.groupby(upper)]

    def flat(self) -> pd.DataFrame:
        """With a head of one level, and the caption and footnote in `attrs`."""
        names = self.heads
        if self.groups:
            names = [f"{group}: {name}" if group else name for group, name in self.text.columns]
        table = self.text.set_axis(names, axis=1)
        table.attrs = {"caption": self.caption, "footnote": self.footnote}
        return table

    def halves(self) -> tuple[Self, Self]:
        """Two tables with the same labels, parted between groups of columns if there are any."""
        labels, total = self.label_columns, self.text.shape[1]
        edges = [e for e in itertools.accumulate(n for _, n in self.groups) if labels < e < total]
        middle = (labels + total + 1) // 2
        cut = min(edges or [middle], key=lambda edge: abs(edge - middle))
        first, second = ([*range(labels), *own] for own in (range(labels, cut), range(cut, total)))
        return replace(self, text=self.text.iloc[:, first]), replace(
            self, text=self.text.iloc[:, second]
        )

    def widths(self, room: float, *, wrap_numbers: bool) -> list[float] | None:
        """Of the columns, within `room` ems in all; or None if they cannot fit."""
        least, for_body, for_head = [], [], []
        rows = [row for row in self.rows if not self.is_heading(row)]
        for j, (head, *cells) in enumerate(zip(self.heads, *rows, strict=True)):
            body = max(map(width_of, cells), default=0)
            pieces = (width_of(piece) for cell in (head, *cells) for piece in pieces_of(cell))
            longest = max(pieces, default=1)
            if j < self.label_columns:
                wanted = _LABEL_LEAST if wrap_numbers else _LABEL_ENOUGH
                least.append(max(min(longest, _LONGEST_WORD), min(body, wanted)))
            else:
                least.append(max(min(longest, _LONGEST_WORD), 0 if wrap_numbers else body))
            for_body.append(max(least[-1], body))
            for_head.append(max(for_body[-1], width_of(head)))
        if sum(least) > room:
            return None
        # If some intervals go under their estimates, all do, and the labels get the room.
        labels = self.label_columns
        stages = [for_body[:labels] + least[labels:]] if wrap_numbers else [for_body, for_head]
        widths = least
        for stage in stages:
            lacking = [max(wanted - width, 0) for wanted, width in zip(stage, widths, strict=True)]
            share = min(1, (room - sum(widths)) / (sum(lacking) or 1))
            widths = [width + share * more for width, more in zip(widths, lacking, strict=True)]
        return widths
