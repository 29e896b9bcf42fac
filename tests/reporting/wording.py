"""All that some analyses say: their printed form, and their reports' text, tables and figures.

After a change of wording, run `python -m tests.reporting.wording`, and read the difference.
"""

import itertools
import re
from pathlib import Path
from unittest import mock

import numpy as np

from scripts.crossings import draws
from scripts.crossings.axes import completed
from scripts.crossings.calls import call
from wate_dist.reporting.analysis.report import document
from wate_dist.reporting.render.document import ReportFigure
from wate_dist.version import VERSION

FOLDER = Path(__file__).parent / "approved"
_MOST_ROWS = 8
_LABELS = {
    "variable_labels": {"X": "Age, years", "V": "Region", "Y": "Relapse", "Z": "Therapy"},
    "unit": "patients",
}
# Between them they have every value of the crossing study's axes.
CASES = {
    "plain": (
        "estimand=several",
        {"methods": ["sand", "jack_skew", "boot2", "wb_rad2"], "resamples": 20},
    ),
    "design": ("arms=three trim=yes subset=named sample_weights=yes", {"with_outcome": False}),
    "risk": (
        "outcome=risk scale=odds_ratio cluster=sites gaps=drop by=column estimand=ATT",
        _LABELS,
    ),
    "guarded": (
        "outcome=risk scale=ratio guarded=yes truncate=yes model=none weighting=ipt",
        _LABELS,
    ),
    "cost": ("outcome=cost weighting=ebal arms=three censoring=yes model=standardized", {}),
    "rate": (
        "outcome=rate scale=ratio survey=yes sample_weights=yes weighting=cbps estimand=ATO",
        {},
    ),
    "learners": ("weighting=splits estimand=ATO layout=visits id=yes", {}),
    "imputed": ("gaps=auxiliary weighting=supplied subset=yes", {"medians": True}),
    "stacked": ("gaps=stacked weighting=known by=covariate model=none", {}),
    "trial": ("trial=blocks subset=yes outcome=risk", _LABELS | {"better": "lower"}),
    "cluster_trial": ("trial=simple cluster=sites outcome=survival", {}),
    "target": ("target=weighted weighting=ebal gaps=impute", {}),
    "target_all": ("target=all trial=simple arms=three", {}),
    "sources": ("target=outside sources=short outcome=survival model=none cluster=sources", {}),
    "competing": (
        "outcome=competing model=none end=yes estimand=ATO",
        _LABELS | {"time_unit": "years"},
    ),
    "intervals": ("outcome=survival model=none entry=late layout=intervals id=yes scale=ratio", {}),
    "censored": ("outcome=survival model=none censoring=yes weighting=cbps", {}),
    "landmark": ("outcome=survival model=none entry=landmark arms=three", {}),
}


def _outline(name, caption, figure):
    """In place of the picture, which takes far longer: its words, and the extent of its data."""
    words = []
    for ax in figure.axes:
        legends = filter(None, [ax.get_legend(), *figure.legends])
        texts = itertools.chain(ax.texts, *(legend.get_texts() for legend in legends))
        words += [ax.get_title(), ax.get_xlabel(), ax.get_ylabel(), *(t.get_text() for t in texts)]
        words.append(" ".join(f"{limit + 1e-9:.2f}" for limit in ax.dataLim.extents))
    return ReportFigure(name, f"{caption}\n{' | '.join(filter(None, words))}", b"", b"", 1)


def _lines(report):
    yield from (report.title, *report.finding, report.hint)
    for section in report.sections:
        yield from (
            f"\n# {section.title}{' (for the paper)' * section.for_paper}",
            *section.paragraphs,
        )
        yield from (f"Figure {figure.name}: {figure.caption}" for figure in section.figures)
        for table in section.tables:
            yield f"Table {table.name}, of {len(table.text)} rows: {table.caption}"
            yield (
                table.text.head(_MOST_ROWS).to_csv(sep="|", index=False, lineterminator="\n")
                + table.footnote
            )


def text(case):
    axes, settings = CASES[case]
    crossing = completed(dict(pair.split("=") for pair in axes.split()))
    result = call(crossing, draws.draw(crossing, np.random.default_rng(0), 500), **settings)
    with mock.patch.object(ReportFigure, "of", _outline):
        said = "\n".join([str(result), *_lines(document(result))])
    return re.sub(r"(?m) +$", "", said.replace(VERSION, "VERSION")) + "\n"


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name in CASES:
        (FOLDER / f"{name}.txt").write_text(text(name), encoding="utf-8")
