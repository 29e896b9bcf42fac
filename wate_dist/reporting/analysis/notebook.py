"""A result in a notebook: the opening and the main table, with what `print` shows beneath."""

import pandas as pd

from wate_dist.reporting.analysis.opening import opening
from wate_dist.reporting.analysis.printed import Printed
from wate_dist.reporting.render.html import as_cell, paragraphs
from wate_dist.results.data import WeighingData


def notebook_view(result: WeighingData, table: pd.DataFrame) -> str:
    printed = Printed(result)
    details = paragraphs(printed.heading())
    for title, own in printed.tables().items():
        details += paragraphs([title]) + own.to_html(index=False)
    return as_cell(
        paragraphs(opening(result))
        + table.to_html(index=False)
        + f"<small>{paragraphs([table.attrs['footnote']])}</small>"
        + paragraphs([f"Warning: {warning}" for warning in result.warnings])
        + f"<details><summary>Every estimand and standard error</summary>{details}</details>"
    )
