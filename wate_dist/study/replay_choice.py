"""Which replicate, and of which condition, `replay` means."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from wate_dist import checks
from wate_dist.errors import InputError
from wate_dist.study.conditions.condition import column_names, level_text
from wate_dist.study.definition import Study


@dataclass(frozen=True)
class Replayed:
    replicate: int
    levels: dict[str, Any]  # by factor; or, under "condition", its label

    @classmethod
    def read(cls, given: object) -> Self:
        levels = dict(given) if isinstance(given, Mapping) else {"replicate": given}
        if "replicate" not in levels:
            raise InputError("replay must say which replicate, as in {'replicate': 17, ...}.")
        return cls(checks.whole_number("replay", levels.pop("replicate"), 0), levels)

    def keys(self, study: Study) -> list[str]:
        """Those of the study's sources that it means."""
        if not study.factors:
            if self.levels:
                raise InputError("This study has no conditions, so replay is only a replicate.")
            return list(study.sources)
        columns = column_names(study.factors)
        checks.known_keys(self.levels, ["condition", *columns, *columns.values()], "replay.")
        chosen = []
        for each in study.conditions:
            own = each.values | {columns[k]: v for k, v in each.values.items()}
            own["condition"] = each.label
            if all(level_text(own[k]) == level_text(v) for k, v in self.levels.items()):
                chosen.append(each)
        if (count := len({each.label for each in chosen})) != 1:
            example = {columns[k]: v for k, v in study.conditions[0].values.items()}
            raise InputError(
                f"replay must name one condition, but it fits {count:,}. In Python write replay="
                f"{ {'replicate': self.replicate} | example }; in a shell, "
                f"replay.replicate={self.replicate} and replay.FACTOR=LEVEL."
            )
        return [each.key for each in chosen]
