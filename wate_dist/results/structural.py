"""A marginal structural model's result, as plain data."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from wate_dist.errors import Diagnostic
from wate_dist.results.data import Warned
from wate_dist.results.description import Sentence


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class StructuralData(Warned):
    table: pd.DataFrame
    periods: pd.DataFrame
    weights: pd.Series
    n_patients: int
    excluded: dict[str, int]
    settings: dict[str, Any]

    title: str
    sentences: list[Sentence]
    diagnostic_records: tuple[Diagnostic, ...]
