"""Many results, by name. The subgroups of one analysis are such a collection."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from wate_dist.stats.status import Status

R = TypeVar("R")
_NUMBERS = ("estimate", "se", "ci_low", "ci_high", "p_value", "ess", "e_value", "e_value_limit")


class Results(dict[str, R]):
    """A dictionary of results, which can put their tables together.

    Attributes:
        column: The column of those tables that holds each result's name.
        statuses: For every name, "ok" or why it has no result.

    Examples:
        >>> from wate_dist import estimate, simulate
        >>> result = estimate(simulate("model2"), "z", "y", ["x1"], by="x3", estimands="ATO")
        >>> list(result.subgroups), result.subgroups.stacked("means").shape
        (['0', '1'], (8, 8))
    """

    def __init__(self, column: str, results: Mapping[str, R | Status] | None = None) -> None:
        given = (results or {}).items()
        super().__init__((name, own) for name, own in given if not isinstance(own, Status))
        self.column = column
        self.statuses = {k: (v if isinstance(v, Status) else Status.OK).label for k, v in given}

    def with_results(self, results: Mapping[str, R]) -> "Results[R]":
        changed = Results(self.column, results)
        changed.statuses = self.statuses
        return changed

    def joined(self, parts: Mapping[str, pd.DataFrame], *then: pd.DataFrame) -> pd.DataFrame:
        named = (part.assign(**{self.column: name}) for name, part in parts.items())
        table = pd.concat([*named, *then], ignore_index=True)
        table.insert(int("estimand" in table), self.column, table.pop(self.column))
        if "estimand" in table:
            table = table.iloc[pd.factorize(table["estimand"])[0].argsort(kind="stable")]
        return table.reset_index(drop=True)

    def stacked(self, table: str, with_failures: bool = False) -> Any:
        """One of the results' tables, for all of them.

        Args:
            table: Its name, such as "table", "means" or "curves".
            with_failures: Whether a name that has no result gets rows too, with no numbers.

        Returns:
            A data frame; or None, if the results have no such table.
        """
        parts = {name: getattr(result, table) for name, result in self.items()}
        if not parts or any(part is None for part in parts.values()):
            return None
        model = next(iter(parts.values()))
        blank = model.assign(**{column: np.nan for column in _NUMBERS if column in model})
        for name, status in self.statuses.items() if with_failures else ():
            failed = blank.assign(status=status) if "status" in blank else blank
            parts[name] = parts.pop(name, failed)
        together = self.joined(parts)
        together.attrs = model.attrs
        return together
