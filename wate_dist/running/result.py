"""What `run_study`, `run_calibration` and `load_study` return."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from wate_dist.reporting.study import digest, terminal
from wate_dist.store import shards
from wate_dist.store.location import Folder, Location
from wate_dist.study.conditions.columns import with_factors
from wate_dist.study.results import readers
from wate_dist.study.summary import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class StudyResult:
    """A stored study, as `run_study` and `load_study` return it. Printed, it shows its summary.

    Examples:
        >>> from wate_dist import run_study
        >>> study = run_study("model2", replicates=5, methods="sand", backend="serial")
        >>> study.replicates()["replicate"].nunique()
        5
    """

    _location: Location
    _summary: Summary

    @property
    def output(self) -> str:
        """Its folder or URI."""
        return self._location.uri

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each cell: bias, coverage, width and the rest, with Monte Carlo errors."""
        return self._summary.table

    @property
    def failures(self) -> pd.DataFrame:
        """The message of each replicate in which the generator or an analysis failed."""
        return self._summary.failed

    @property
    def warnings(self) -> pd.DataFrame:
        """Each kind of warning that a function gave, and in how many replicates."""
        return self._summary.warned

    @property
    def complete(self) -> bool:
        """Whether every replicate is stored."""
        return self._summary.complete

    @property
    def settings(self) -> dict[str, Any]:
        """All that its numbers depend on."""
        return self._summary.manifest.configuration

    def replicates(self) -> pd.DataFrame:
        """A row for each replicate of each cell, as they are stored now."""
        manifest = self._summary.manifest
        stored, _ = shards.inventory(self._location, manifest)
        parts = (reader.rows() for _, reader in readers(self._location, manifest, stored))
        rows = pd.concat([rows for rows in parts if len(rows)], ignore_index=True)
        return with_factors(manifest, rows)

    def plot(self, measure: str = "coverage_pct", **cells: Any) -> "Figure":
        """A measure of the summary against the factors of a study with conditions.

        Args:
            measure: A column of `summary`; or "power", the rejection rate against the truth.
            **cells: Rows of the summary, as in estimand="ATO" or method=["sand", "jack"].
        """
        from wate_dist.reporting.study.factor_sections import plot

        return plot(self._summary, measure, cells)

    def report(self) -> Path | str:
        """Write report.html, figures/ and tables/ to the output. Returns the page's path or URI."""
        from wate_dist.reporting.study.report import publish_study

        publish_study(self._location)
        if isinstance(self._location, Folder):
            return self._location.root / "report.html"
        return f"{self.output.rstrip('/')}/report.html"

    def show(self) -> None:
        """Print it, in colour on a terminal."""
        terminal.print_summary(self._summary, self.output)

    def __repr__(self) -> str:
        return terminal.summary_text(self._summary, self.output)

    def _repr_html_(self) -> str:
        return digest.summary_html(self._summary)
