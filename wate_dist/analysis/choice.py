"""What an analysis's three choices share: its design, its way of weighting and its outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.settings import Key
from wate_dist.tables.columns import Column
from wate_dist.tables.expressions.formulas import Formula

# Version 0.3 called these on a subclass. To skip one in silence could give wrong numbers.
_RETIRED = {
    *("analyse", "finish", "prepare", "lay_out", "restrict", "read_tables", "predictors_of_gaps"),
    *("adjust_for_precision", "unadjusted", "about_rows", "status_of", "is_fitted", "is_flexible"),
    *("check_sample", "check_backend", "advice_on_flag", "also_reads"),
}


@dataclass(frozen=True)
class ForImputation:
    """What the imputation models must take in, to be as rich as the analysis."""

    columns: Mapping[str, Column] = field(default_factory=dict)
    curves: bool = False  # every covariate may enter the analysis as a curve


class Choice:
    """It reads its settings when it is made, and does not change after that.

    A setting that no choice reads is refused.
    """

    title: ClassVar[str]  # for messages, as in "cannot be used with a time to event"
    chosen_by: ClassVar[tuple[str, ...]] = ()  # the settings that choose it
    keys: ClassVar[dict[str, Key]] = {}  # any settings that `wate_dist.settings` does not declare
    refuses: ClassVar[dict[str, str]] = {}  # settings, each with the reason
    # Whether it takes every sum over rows through `stats.across`. Each subclass must say so anew.
    works_in_parts: ClassVar[bool] = False

    def __init__(self) -> None:
        self.roles: dict[str, str] = {}  # its own columns, by setting
        self.models: dict[str, Formula | None] = {}  # by setting; None takes the covariates
        self.refusals: dict[str, str] = {}  # variance methods, each with the reason

    def __init_subclass__(cls) -> None:
        cls.works_in_parts = vars(cls).get("works_in_parts", False)
        for name in sorted(_RETIRED & vars(cls).keys()):
            raise TypeError(f"{cls.__name__}.{name} is never called. See docs/upgrading.md.")

    def check(self, spec: Spec) -> None:
        """Refuse settings, such as estimands, that it cannot be combined with."""

    def for_imputation(self, table: Table) -> ForImputation:
        """Those of its own columns that bear on the treatment or the outcome."""
        return ForImputation()
