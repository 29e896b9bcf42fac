"""A study's summary in a notebook."""

import html

from wate_dist.reporting.render.html import as_cell, paragraphs
from wate_dist.reporting.study import digest
from wate_dist.reporting.study.conditions import digest as conditions
from wate_dist.study import verdicts
from wate_dist.study.summary import Summary


def summary_html(summary: Summary) -> str:
    if summary.manifest.factors:
        blocks = [(title, text) for title, text, _ in conditions.tables(summary)]
        lines = conditions.notes(summary)
    else:
        level = summary.manifest.configuration["level"]
        blocks = [(title, digest.cell_texts(own, level)) for title, own in digest.blocks(summary)]
        lines = digest.notes(summary, by_cell=True)
    parts = [
        f"<details{' open' * (i == 0 or len(blocks) < 4)}><summary>{html.escape(title)}</summary>"
        f"{text.to_html(index=False)}</details>"
        for i, (title, text) in enumerate(blocks)
    ]
    if verdicts.is_calibration(summary):
        lines += verdicts.calibration_verdicts(summary)
    return as_cell("".join(parts) + paragraphs(lines))
