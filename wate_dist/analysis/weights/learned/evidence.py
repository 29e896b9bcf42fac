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
from wate_dist.results.records import Learning
from wate_dist.stats.arrays import Floats
from wate_dist.stats.models.learners.named import STACKED
from wate_dist.stats.models.learners.protocol import losses

_LOSSES = {"gaussian": "squared error", "binomial": "log loss", "poisson": "deviance"}
_WORSE = 1.1  # a loss so many times the GLM's
_MANY_CLIPPED = 0.02
_UNSTEADY = 0.5  # the splits' SD, in standard errors


def _losses(found: Predictions) -> pd.DataFrame:
    """Both in the first split."""
    rows, weights = [], found.fitting.weights
    for target, *means in zip(found.fitting.targets, found.values[0], found.plain, strict=True):
        own = target.learns_from * (1 if weights is None else weights)
        both = (np.average(losses(target.y, mean, target.family), weights=own) for mean in means)
        rows.append((target.title, _LOSSES[target.family], *both))
    return pd.DataFrame(rows, columns=["model", "loss", "learner", "glm"])


def _calibration(scores: Floats, treated: Floats, weights: Floats | None) -> pd.DataFrame:
    w = np.ones(len(scores)) if weights is None else weights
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
        split: Frames(each, each.estimated).effects()[["estimand", "estimate", "se"]]
        for split, each in enumerate(analyses, 1)
        if each.estimated
    }
    if not effects:
        return pd.DataFrame()
    return pd.concat(effects, names=["split"]).reset_index(0).reset_index(drop=True)


def _learning(found: Predictions, learners: Learners, splits: pd.DataFrame) -> Learning:
    fitting, scores = found.fitting, found.values[:, 0]
    mixes = {title: np.mean(own, axis=0) for title, own in found.stack_weights.items()}
    return Learning(
        names=learners.names,
        folds=len(fitting.fold_labels),
        repeats=len(fitting.folds),
        losses=_losses(found),
        stack_weights=pd.DataFrame([*mixes.values()], pd.Index([*mixes], name="model"), STACKED),
        calibration=_calibration(scores[0], fitting.targets[0].y, fitting.weights),
        limits=found.limits,
        clipped=found.clipped.sum() / len(scores),
        splits=splits,
    )


def _about_learners(found: Predictions, learning: Learning, ratios: bool) -> Iterator[Diagnostic]:
    fits, rows = learning.folds * learning.repeats, found.values.shape[-1]
    for (title, text), count in list(found.warnings.items())[:3]:
        yield Diagnostic(
            "learner_warning",
            f"The learner of the {title} warned in {count} of {fits} fits. {text}",
            f"{title} {text}",
        )
    table = learning.losses
    if len(worse := table[table["learner"] > _WORSE * table["glm"]]):
        told = (f"the {r.model} ({r.learner:.3g} against {r.glm:.3g})" for r in worse.itertuples())
        yield Diagnostic(
            "learner_worse_than_glm",
            f"Out of fold, a plain GLM has a clearly lower loss for {listing(told)}, so the "
            "estimates may be biased or noisy. Tune the learner, or use learner='auto'.",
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
        spread = (
            (estimates / splits.groupby("estimand")["se"].transform("median"))
            .groupby(splits["estimand"], sort=False)
            .std()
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
            splits = splits.groupby(["split", "estimand"], sort=False, as_index=False).mean()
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
