"""One task fits one model to all but one fold, and predicts that fold."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wate_dist.backends.shipping import Shipped
from wate_dist.backends.stops import stopped_a_child, stops_kept
from wate_dist.backends.threads import one_openmp_thread
from wate_dist.errors import InputError, counted, listing
from wate_dist.isolation import borrowed_globals, failure_in_words, seed_globals
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.models.learners import named
from wate_dist.stats.models.learners.protocol import Training, fit_and_predict
from wate_dist.stats.streams import Streams


@dataclass(frozen=True)
class Learnt:
    """One working model. Its rows are in the user's order, and its columns in their own units."""

    title: str
    learner: str | Shipped
    x: Floats  # (n, p)
    names: list[str]
    y: Floats
    family: str
    learns_from: Bools


@dataclass(frozen=True)
class CrossFitting:
    targets: list[Learnt]
    folds: Ints  # (repeats, n)
    fold_labels: list[str]
    weights: Floats | None
    clusters: Ints | None
    seed: int


class FoldTask(NamedTuple):
    repeat: int
    fold: int
    target: int


@dataclass(frozen=True)
class Predicted:
    values: Floats
    plain: Floats | None  # the GLM's, in the first split
    stack_weights: Floats | None
    warnings: list[str]


def _predict(target: Learnt, training: Training, x: Floats) -> tuple[Floats, Floats | None]:
    if not isinstance(target.learner, str):
        return fit_and_predict(target.learner.load(), training, x, target.names), None
    if target.learner == "auto":
        return named.stack(training, x)
    return named.PREDICTORS[target.learner](training, x), None


def run_task(shared: CrossFitting, task: FoldTask) -> Predicted:
    target, inside = shared.targets[task.target], shared.folds[task.repeat] == task.fold
    seed = Streams(shared.seed, task).integer("learner")
    training = Training(target.x, target.y, target.family, shared.weights, shared.clusters, seed)
    training, x = training.rows(target.learns_from & ~inside), target.x[inside]
    split = f" of split {task.repeat + 1}" * (len(shared.folds) > 1)
    who = f"In fold {shared.fold_labels[task.fold]}{split}, the learner of the {target.title}"
    if not isinstance(target.learner, str):
        target.learner.load()  # a package that a worker lacks is not the learner's fault
    with stops_kept(), borrowed_globals() as caught, one_openmp_thread():
        seed_globals(seed)
        try:
            values, mix = _predict(target, training, x.copy())
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            if stopped_a_child(error):
                raise
            raise InputError(
                f"{who} {failure_in_words(error).strip().rstrip('.')}. "
                f"It was given {counted(len(training.y), 'row')} of {listing(target.names)}."
            ) from error
    if bad := int((~np.isfinite(values)).sum()):
        raise InputError(f"{who} gave {counted(bad, 'prediction')} not finite. Mend or replace it.")
    if target.title == "score" and not ((values >= 0) & (values <= 1)).all():
        raise InputError(f"{who} gave probabilities outside 0 to 1. Mend or replace it.")
    plain = None
    if task.repeat == 0:  # from rows of its own, since a learner may have changed those
        again = Training(target.x, target.y, target.family, shared.weights, None, seed)
        plain = named.glm(again.rows(target.learns_from & ~inside), x)
    texts = [f"{each.category.__name__}: {str(each.message).strip()}" for each in caught]
    first_lines = list(dict.fromkeys(text.partition("\n")[0][:200] for text in texts))
    return Predicted(values.clip(*FAMILIES[target.family].bounds), plain, mix, first_lines)
