"""What `run_protocol` and `combine` return."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from wate_dist import checks
from wate_dist.results.protocol import ProtocolData

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from wate_dist.reporting.paper.manuscript import Manuscript


class ProtocolResult(ProtocolData):
    """A dictionary of each analysis's `Result`, by its name, which also makes their manuscript.

    Examples:
        >>> from wate_dist import run_protocol, simulate
        >>> results = run_protocol(
        ...     simulate("model2"), "z", ["x1"], outcomes={"Score": {"outcome": "y"}}
        ... )
        >>> results.statuses, results["Score"].n_patients
        ({'Score': 'ok'}, 1000)
    """

    def _manuscript(self) -> Manuscript:
        from wate_dist.reporting.paper.manuscript import Manuscript

        return Manuscript.of(self)

    def summary(self) -> pd.DataFrame:
        """Table 2, of all outcomes, as text. Its caption and footnote are in `attrs`."""
        return self._manuscript().summary()

    def methods_text(self) -> str:
        """The methods section of all the analyses, with its numbered references."""
        return self._manuscript().methods.plain()

    def plot_forest(self, role: str = "sensitivity", ax: Axes | None = None) -> Axes:
        """The forest plot of one role: subgroup, sensitivity or negative_control."""
        role = checks.choice("role", role, ("subgroup", "sensitivity", "negative_control"))
        return self._manuscript().draw(role, ax)

    def to_html(self) -> str:
        """The manuscript and its supplement as one page, which holds no patient's data."""
        return self._manuscript().html()

    def to_docx(self, path: str | os.PathLike[str]) -> None:
        """Write the manuscript and its supplement as a Word file."""
        Path(path).write_bytes(self._manuscript().word())

    def save(self, output: str | os.PathLike[str]) -> None:
        """Write the manuscript as HTML, Word and LaTeX, with its tables and the protocol.

        Args:
            output: A folder or an s3:// URI.
        """
        self._manuscript().publish(os.fspath(output))

    def __repr__(self) -> str:
        from wate_dist.reporting.paper.printed import printed

        return printed(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))  # or IPython would print it as the dictionary that it is
