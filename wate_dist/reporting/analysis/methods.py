"""The methods section, with its references numbered in the order of their citation."""

from dataclasses import dataclass
from typing import Self

from wate_dist.errors import printable
from wate_dist.references import Reference
from wate_dist.results.data import WeighingData
from wate_dist.results.description import Sentence


@dataclass(frozen=True)
class MethodsText:
    paragraphs: list[str]
    references: list[str]

    @classmethod
    def of(cls, result: WeighingData) -> Self:
        numbers: dict[Reference, int] = {}

        def cited(sentence: Sentence) -> str:
            own = {numbers.setdefault(each, len(numbers) + 1) for each in sentence.references}
            if not own:
                return sentence.text
            return f"{sentence.text.removesuffix('.')} [{', '.join(map(str, sorted(own)))}]."

        paragraphs = [printable(" ".join(map(cited, own))) for own in result.narrative.paragraphs]
        return cls(paragraphs, [f"{number}. {reference}" for reference, number in numbers.items()])

    def plain(self) -> str:
        return "\n\n".join([*self.paragraphs, "\n".join(self.references)]).strip()
