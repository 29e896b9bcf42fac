"""A study's summary in a notebook."""

import html

from wate_dist.reporting.render.html import as_cell, paragraphs
from wate_dist.reporting.study import digest
from wate_dist.study import verdicts
from wate_dist.study.summary import Summary


def summary_html(summary: Summary) -> str:
    level, blocks = summary.manifest.configuration["level"], list(digest.blocks(summary))
    parts = [
        f"<details{' open' * (i == 0 or len(blocks) < 4)}><summary>{html.escape(title)}</summary>"
        f"{digest.cell_texts(cells, level).to_html(index=False)}</details>"
        for i, (title, cells) in enumerate(blocks)
    ]
    lines = digest.notes(summary, by_cell=True)
    if verdicts.is_calibration(summary):
        lines += verdicts.calibration_verdicts(summary)
    return as_cell("".join(parts) + paragraphs(lines))
