"""What shows whether the learners can be believed, and the warnings that follow from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from wate_dist.analysis.frames import Frames
from wate_dist.analysis.pooling import mean_by_index, mean_by_text
from wate_dist.analysis.record import Analysis, Evidence
from wate_dist.analysis.weights.learned.fitting import Predictions
from wate_dist.analysis.weights.learned.learners import Learners
from wate_dist.errors import Diagnostic, listing
from wate_dist.results.records import Learning, keys_of_splits
from wate_dist.stats.models.learners.named import STACKED
from wate_dist.stats.models.learners.protocol import losses

_LOSSES = {"gaussian": "squared error", "binomial": "log loss", "poisson": "deviance"}
_WORSE = 1.1  # a loss so many times the GLM's
_MANY_CLIPPED = 0.02
_UNSTEADY = 0.5  # the splits' SD, in standard errors


def _losses(found: Predictions) -> pd.DataFrame:
    """Both in the first split."""
    rows, weights = [], found.fitting.weights
    first = (own[0] for own in found.values)
    for target, *means in zip(found.fitting.targets, first, found.plain, strict=True):
        if not target.y.any():  # as when no event competes
            continue
        own = target.learns_from * (1 if weights is None else weights)
        both = (np.average(losses(target.y, mean, target.family), weights=own) for mean in means)
        rows.append((target.title, _LOSSES[target.family], *both))
    return pd.DataFrame(rows, columns=["model", "loss", "learner", "glm"])


def _calibration(found: Predictions) -> pd.DataFrame:
    """Of the first arm's scores, in the first split. It is empty if they are known."""
    if (target := found.fitting.targets[0]).kind != "score":
        return pd.DataFrame(columns=["rows", "mean_score", "share_treated"], dtype=float)
    rows, weights = target.learns_from[0], found.fitting.weights
    scores, treated = found.raw_scores[0, 0, rows], target.y[0, rows]
    w = np.ones(len(scores)) if weights is None else weights[rows]
    tenth = np.searchsorted(np.quantile(scores, np.arange(1, 10) / 10), scores)
    used, tenth = np.unique(tenth, return_inverse=True)
    total, score, share = (np.bincount(tenth, w * values) for values in (1, scores, treated))
    columns = {
        "rows": np.bincount(tenth),
        "mean_score": score / total,
        "share_treated": share / total,
    }
    return pd.DataFrame(columns, pd.Index(used + 1, name="tenth"))


def _by_split(analyses: list[Analysis]) -> pd.DataFrame:
    effects = {
        split: Frames(each, each.estimated).effects()
        for split, each in enumerate(analyses, 1)
        if each.estimated
    }
    if not effects:
        return pd.DataFrame()
    table = pd.concat(effects, names=["split"]).reset_index(0).reset_index(drop=True)
    return table[["split", *keys_of_splits(table), "estimate", "se"]]


def _learning(found: Predictions, learners: Learners, splits: pd.DataFrame) -> Learning:
    fitting = found.fitting
    mixes = {title: pd.DataFrame(own).mean() for title, own in found.stack_weights.items()}
    return Learning(
        names=learners.names,
        folds=len(fitting.fold_labels),
        repeats=len(fitting.folds),
        losses=_losses(found),
        stack_weights=pd.DataFrame(
            [*mixes.values()], pd.Index([*mixes], name="model"), None if mixes else STACKED
        ),
        calibration=_calibration(found),
        limits=found.limits,
        clipped=found.clipped.sum() / len(fitting.folds),
        splits=splits,
    )


def _about_learners(found: Predictions, learning: Learning, ratios: bool) -> Iterator[Diagnostic]:
    fits, rows = learning.folds * learning.repeats, found.clipped.shape[-1]
    for (title, text), count in list(found.warnings.items())[:3]:
        yield Diagnostic(
            "learner_warning",
            f"The learner of the {title} warned in {count} of {fits} fits. {text}",
            f"{title} {text}",
        )
    table = learning.losses
    if len(worse := table[table["learner"] > _WORSE * table["glm"]]):
        told = (
            f"the {r.model} ({r.glm:.3g} against the learner's {r.learner:.3g})"
            for r in worse.itertuples()
        )
        yield Diagnostic(
            "learner_worse_than_glm",
            f"Out of fold, a plain GLM has a clearly lower loss for {listing(told)}, so the "
            "estimates may be biased or noisy. Tune the learner, or use learner='super_learner'.",
        )
    if learning.clipped > _MANY_CLIPPED * rows:
        yield Diagnostic(
            "clipped_scores",
            f"{learning.clipping} That is {learning.clipped / rows:.0%} of the rows, so overlap "
            "is poor, or the learner overfits. ATE, ATT and ATC then rest on the outcome learner, "
            "and their intervals may be too narrow. ATO does not.",
        )
    if learning.repeats > 1 and len(splits := learning.splits):
        estimates = np.log(splits["estimate"]) if ratios else splits["estimate"]
        cells = splits.groupby(keys_of_splits(splits), sort=False).ngroup()
        scaled = estimates / splits["se"].groupby(cells).transform("median")
        spread = (
            scaled.groupby(cells).transform("std").groupby(splits["estimand"], sort=False).max()
        )
        if len(unsteady := spread[spread > _UNSTEADY]) and learning.repeats < 20:
            yield Diagnostic(
                "unsteady_splits",
                f"The splits disagree about {listing(unsteady.index)}, with an SD of up to "
                f"{unsteady.max():.1f} standard errors. The interval allows for that. More "
                "repeats would steady it.",
            )


@dataclass(frozen=True)
class LearningEvidence(Evidence):
    learning: Learning
    found: tuple[Diagnostic, ...]

    @classmethod
    def of(cls, found: Predictions, learners: Learners, analyses: list[Analysis]) -> Self:
        learning = _learning(found, learners, _by_split(analyses))
        ratios = analyses[0].spec.procedure.scale != "difference"
        return cls(learning, tuple(_about_learners(found, learning, ratios)))

    def diagnostics(self) -> tuple[Diagnostic, ...]:
        return self.found

    def pooled(self, parts: Sequence[Self], units: int) -> Self:
        each = [part.learning for part in parts]
        splits = pd.concat([own.splits for own in each])
        if len(splits):
            splits = splits.groupby(
                ["split", *keys_of_splits(splits)], sort=False, as_index=False
            ).mean()
        learning = replace(
            self.learning,
            splits=splits,
            losses=mean_by_text([own.losses for own in each]),
            stack_weights=mean_by_index([own.stack_weights for own in each]),
            calibration=mean_by_index([own.calibration for own in each]),
            clipped=float(np.mean([own.clipped for own in each])),
        )
        return replace(self, learning=learning)

    def record(self, analysis: Analysis) -> Learning:
        return self.learning
