"""Names that results had in 0.2 without being documented. They work, and `dir` hides them."""

from typing import Any, NamedTuple

import pandas as pd

from wate_dist.results.records import Curves


class Account(NamedTuple):
    outcome_meaning: str | None
    derived: tuple[str, ...]
    score_terms: tuple[str, ...]
    outcome_terms: tuple[str, ...]
    dropped: dict[str, tuple[str, ...]]


class WeighingNames:
    @property
    def doubts(self: Any) -> tuple[Any, ...]:
        return self.diagnostic_records

    @property
    def titles(self: Any) -> dict[str, str]:
        return self.labels.titles

    @property
    def described(self: Any) -> str | None:
        return self.narrative.focal_arm

    @property
    def account(self: Any) -> Account:
        weights, outcome = self.narrative.weights, self.narrative.outcome
        if outcome is None:
            return Account(None, self.narrative.derived, weights.terms, (), weights.dropped)
        dropped = weights.dropped | outcome.dropped
        return Account(
            outcome.meaning, self.narrative.derived, weights.terms, outcome.terms, dropped
        )

    def heading(self: Any) -> list[str]:
        return self._view().heading()

    def formatted_weights(self: Any) -> pd.DataFrame:
        return self._view().weights()

    def formatted_coefficients(self: Any) -> pd.DataFrame:
        return self._view().coefficients()


class ResultNames:
    @property
    def outcome(self: Any) -> str:
        return self.narrative.outcome.column

    @property
    def preferred_method(self: Any) -> str:
        return self.narrative.effects_source

    @property
    def mean_noun(self: Any) -> str:
        return self.narrative.outcome.noun

    @property
    def time_axis(self: Any) -> Any:
        return (curves := self.record(Curves)) and curves.axis

    @property
    def later_curves(self: Any) -> Any:
        return (curves := self.record(Curves)) and curves.table

    def ratios(self: Any, table: pd.DataFrame) -> pd.Series:
        return self._view().ratios(table)

    def formatted(self: Any) -> pd.DataFrame:
        return self._view().effects()

    def formatted_means(self: Any) -> pd.DataFrame:
        return self._view().means()

    def formatted_tests(self: Any) -> pd.DataFrame:
        return self._view().tests()
