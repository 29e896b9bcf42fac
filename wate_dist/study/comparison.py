"""A summary beside the paper's published figures."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from wate_dist.store.manifest import Manifest
from wate_dist.study.measures import PAPER_MEASURES
from wate_dist.study.paper_scenario import PaperScenario
from wate_dist.study.summary import KEYS

_FOLDER = Path(__file__).with_name("published")
PAPER_REPLICATES = 2000
SMALL_SAMPLE = "model5"
# Model 5's unobtainable sandwiches under the heterogeneous effect.
SANDWICH_FAILURES = {"both_correct": 626, "or_correct": 626, "ps_correct": 322, "both_wrong": 322}
_SLOPES = (0.3, 0.4, 0.4, 0.4, -0.1, -0.1, 0.1)
_DESIGNS = {
    "model1": (1000, (-2.17, *_SLOPES)),
    "model2": (1000, (-0.78, *_SLOPES)),
    "model3": (1000, (0.98, *_SLOPES)),
    "model4": (1000, (0.2, 1.0, -0.9, -0.9, 0.9, 0.15, 0.15, -0.2)),
    "model5": (50, (0.98, *_SLOPES)),
}


@dataclass(frozen=True)
class Check:
    description: str
    passed: bool


def published_truths() -> pd.DataFrame:
    return pd.read_csv(_FOLDER / "paper_truth.csv")


def paper_scenarios(manifest: Manifest) -> list[str]:
    """The study's scenarios that ran just as in the paper."""
    settings = manifest.configuration
    if (settings["resamples"], settings["spread"], settings["level"]) != (200, "default", 0.95):
        return []
    return [
        name
        for name, stored in settings["scenarios"].items()
        if name in _DESIGNS
        and "beta" in stored
        and PaperScenario.from_settings(stored | {"name": name})
        == PaperScenario(name, *_DESIGNS[name])
    ]


def beside_paper(summary: pd.DataFrame) -> pd.DataFrame:
    """The cells that the paper has too, with its figures as `*_paper`, and the gaps."""
    paper = pd.read_csv(_FOLDER / "paper_simulation.csv")
    paper = paper.rename(columns={name: f"{name}_paper" for name in PAPER_MEASURES})
    both = summary.merge(paper, on=KEYS)
    ours, theirs = both["coverage_pct"] / 100, both["coverage_pct_paper"] / 100
    p = (ours + theirs) / 2
    replicates = (both["n_used"] + both["n_failed"]).clip(upper=PAPER_REPLICATES)
    variance = np.maximum(p * (1 - p), 0.01) * (1 / replicates + 1 / PAPER_REPLICATES)
    both["coverage_gap_se"] = (ours - theirs) / np.sqrt(variance)
    # The paper's median has our Monte Carlo error at its own number of replicates, and 3 decimals.
    gap = both["median_se"] - both["median_se_paper"]
    error = both["median_se_mcse"] * np.sqrt(
        1 + (both["n_used"] + both["n_failed"]) / PAPER_REPLICATES
    )
    both["median_se_gap_se"] = np.sign(gap) * (gap.abs() - 0.0005).clip(lower=0) / error
    return both


def reproduction_checks(both: pd.DataFrame) -> list[Check]:
    """The criteria for reproducing the paper, on the rows of `beside_paper`."""
    checks = []
    large = both[both["scenario"] != SMALL_SAMPLE]
    if len(large):
        for name, column in (("Coverage", "coverage_gap_se"), ("Median SE", "median_se_gap_se")):
            gaps = large[column].abs()
            checks.append(
                Check(
                    f"{name} within 4 standard errors of the paper's in all {len(large):,} cells: "
                    f"the largest gap is {gaps.max():.1f} standard errors",
                    bool((gaps <= 4).all()),
                )
            )
    small = both.query(
        "scenario == @SMALL_SAMPLE and effect == 'heterogeneous' and method == 'sand'"
    )
    for specification, rows in small.groupby("specification", sort=False):
        published = SANDWICH_FAILURES[str(specification)]
        ours = PAPER_REPLICATES * rows["n_failed"] / (rows["n_used"] + rows["n_failed"])
        worst = ours[(ours - published).abs().idxmax()]
        checks.append(
            Check(
                f"Model 5 sandwich failures per 2000 within 100 of {published} "
                f"({specification}): {worst:.0f}",
                bool(abs(worst - published) <= 100),
            )
        )
    return checks
