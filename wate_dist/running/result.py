"""What `run_study`, `run_calibration` and `load_study` return."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from wate_dist import checks
from wate_dist.errors import InputError
from wate_dist.reporting.study import digest, methods, terminal
from wate_dist.store import shards
from wate_dist.store.location import Folder, Location
from wate_dist.store.opening import open_location
from wate_dist.study import questions
from wate_dist.study.conditions.columns import with_factors
from wate_dist.study.results import readers, with_truth
from wate_dist.study.summary import Summary
from wate_dist.tables.writing import to_csv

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

    def _rows(self, truth: bool) -> pd.DataFrame:
        manifest, parts = self._summary.manifest, []
        stored, _ = shards.inventory(self._location, manifest)
        for name, reader in readers(self._location, manifest, stored):
            if len(rows := reader.rows()):
                parts.append(with_truth(manifest, name, rows) if truth else rows)
        if not parts:
            raise InputError(f"{self.output} no longer holds these rows. Open it with load_study.")
        return with_factors(manifest, pd.concat(parts, ignore_index=True))

    def replicates(self) -> pd.DataFrame:
        """A row for each replicate of each cell, as they are stored now."""
        return self._rows(truth=False)

    def common_summary(self) -> pd.DataFrame:
        """The summary on the replicates that all methods of an estimand completed."""
        return questions.common_summary(self._location, self._summary.manifest)

    def compare(self, reference: str) -> pd.DataFrame:
        """Each other method against one, on the same data sets, with paired Monte Carlo errors.

        Args:
            reference: An analysis, a method, or "analysis: method".

        Returns:
            A row for each other cell, with relative_precision_pct, rmse_ratio,
            coverage_difference and rejection_difference.
        """
        return questions.compare(self._location, self._summary.manifest, str(reference))

    def summarize(
        self, function: Callable[[pd.DataFrame], Any], resamples: int = 200, seed: int = 0
    ) -> pd.DataFrame:
        """Measures of your own, with Monte Carlo errors from resampling the replicates.

        Args:
            function: It is given one cell's rows, with `truth` and with those that failed. It
                returns a number, or a mapping of names to numbers.
            resamples, seed: Those of the bootstrap.
        """
        resamples = checks.whole_number("resamples", resamples, 2)
        rows, manifest = self._rows(truth=True), self._summary.manifest
        return questions.own_measures(manifest, rows, function, resamples, seed)

    def sample_size_for(self, power: float = 0.8, factor: str | None = None) -> pd.DataFrame:
        """The size that gives each method this power, with a 95% Monte Carlo interval.

        Args:
            power: Between 0 and 1.
            factor: The factor that is the size, if it is not sample_size.
        """
        power = checks.number("power", power, 0, 1)
        return questions.sample_size_for(self._summary.manifest, self.summary, power, factor)

    def methods_text(self) -> str:
        """The design: aims, data-generating mechanisms, estimands, methods and measures."""
        return "\n\n".join(methods.paragraphs(self._summary))

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the replicates as one table, with the truth and a column for each factor.

        Args:
            path: A file or s3:// URI that ends in .csv or .parquet.
        """
        folder, name = os.path.split(os.fspath(path))
        if (suffix := Path(name).suffix.lower()) not in (".csv", ".parquet"):
            raise InputError(f"Cannot tell the format of {name!r}. End it in .csv or .parquet.")
        rows = self._rows(truth=True)
        data = to_csv(rows) if suffix == ".csv" else rows.to_parquet(index=False)
        open_location(folder or ".").write(name, data)

    def plot(self, measure: str = "coverage_pct", **cells: Any) -> "Figure":
        """A measure of the summary against the factors of a study with conditions.

        Args:
            measure: A column of `summary`; "power", the rejection rate against the truth; or
                "heat_map", of the coverage.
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

    def show(self, brief: bool = False) -> None:
        """Print it, in colour on a terminal. If `brief`, keep to one screen."""
        (terminal.print_one_screen if brief else terminal.print_summary)(self._summary, self.output)

    def __repr__(self) -> str:
        return terminal.summary_text(self._summary, self.output)

    def _repr_html_(self) -> str:
        return digest.summary_html(self._summary)
