"""A publication that a method cites."""

from typing import NamedTuple


class Reference(NamedTuple):
    authors: str
    title: str
    source: str  # the journal, year, volume and pages

    def __str__(self) -> str:
        return f"{self.authors}. {self.title}. {self.source}."
