"""All that some analyses and studies say, in print and in their reports' text and figures.

After a change of wording, run `python -m tests.reporting.wording`, and read the difference.
"""

import re
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

from scripts.crossings import draws
from scripts.crossings.axes import completed
from scripts.crossings.calls import call
from tests.reporting import messages, outline, sentences
from tests.reporting.studies import STUDIES
from wate_dist.reporting.analysis.report import document
from wate_dist.reporting.render.document import Document
from wate_dist.version import VERSION

FOLDER = Path(__file__).parent / "approved"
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
    "sources_by": ("target=outside sources=yes by=column arms=three trial=simple", {}),
    "among_treated": (
        "outcome=risk model=none",
        {"estimands": ["ATTO", "OWATT"], "methods": ["jack_skew", "boot1"], "resamples": 20},
    ),
    "three_scores": (
        "arms=three",
        {"estimands": ["ATT", "ATO"], "methods": "boot1", "resamples": 20},
    ),
    "landmark": ("outcome=survival model=none entry=landmark arms=three", {}),
}


def _of_analysis(axes, settings):
    crossing = completed(dict(pair.split("=") for pair in axes.split()))
    result = call(crossing, draws.draw(crossing, np.random.default_rng(0), 500), **settings)
    return "\n".join([str(result), *outline.lines(document(result))])


def _of_study(run):
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(Document, "publish", autospec=True) as publish,
    ):
        study = run(folder)
        if not publish.called:  # a calibration reports by itself
            study.report()
    report, settings = publish.call_args.args[0], publish.call_args.args[0].configuration
    names = f"{' '.join(settings)} {settings.get('factors', '')}"
    return "\n".join([*report.warnings, *outline.lines(report), names])


TEXTS = {
    **{name: partial(_of_analysis, *own) for name, own in CASES.items()},
    **{name: partial(_of_study, run) for name, run in STUDIES.items()},
    "messages": messages.text,
    "sentences": sentences.text,
}


def text(case):
    with outline.figures_in_words():
        said = TEXTS[case]()
    return re.sub(r"(?m) +$", "", said.replace(VERSION, "VERSION")) + "\n"


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name in TEXTS:
        (FOLDER / f"{name}.txt").write_text(text(name), encoding="utf-8")
