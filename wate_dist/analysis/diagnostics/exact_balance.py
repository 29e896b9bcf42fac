"""Why exact balance could not be had, and whom it leaves with no weight."""

from collections.abc import Iterator, Sequence

import numpy as np

from wate_dist.analysis.data.layout import Layout
from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.stats.arrays import Bools
from wate_dist.stats.effects.balancing import Calibrated

_MOST_NAMED, _MOST_ROWS = 5, 20_000


def culprits(layout: Layout, columns: Sequence[int], target: Bools, arm: slice) -> str:
    """Columns whose target is out of the arm's range; or else those that stay furthest from it."""
    from scipy.optimize import nnls  # slow to import, and seldom needed

    sample = layout.sample
    # A category's first level is in no model, but may be the one that the arm lacks.
    own = set(layout.terms_of(columns))
    shown = np.array([j for j, term in enumerate(layout.terms) if j and term in own])
    x = sample.columns[shown, arm]
    wanted = sample.columns[shown] @ (sample.weights * target) / sample.weights[target].sum()
    gaps = np.maximum(x.min(axis=1) - wanted, wanted - x.max(axis=1))
    if gaps.max() <= 1e-9:
        x = x[:, :: -(-x.shape[1] // _MOST_ROWS)]
        shares, _ = nnls(np.vstack([x, np.full(x.shape[1], 1e3)]), np.append(wanted, 1e3))
        gaps = np.abs(x @ shares - wanted)
    if gaps.max() <= 1e-9:  # the floor of the weights is at fault, so name the largest imbalances
        gaps = np.abs(x.mean(axis=1) - wanted) / (x.std(axis=1) + 1e-9)
    worst = np.argsort(-gaps, kind="stable")[:_MOST_NAMED]
    return listing(repr(layout.column_names[shown[j]]) for j in worst if gaps[j] >= gaps.max() / 10)


def infeasible(
    layout: Layout, columns: Sequence[int], target: Bools, arm: slice, purpose: str, remedy: str
) -> InputError:
    name = layout.arms.names[layout.sample.arms.index(arm)]
    names = culprits(layout, columns, target, arm)
    return InputError(
        f"Exact balance is infeasible for {purpose}: no weights of this kind give the {name} arm "
        f"the means that it needs, least of all for {names}. {remedy}"
    )


def check_calibration(layout: Layout, weights: Calibrated, purpose: str, remedy: str) -> None:
    for model in weights.models.values():
        if not model.is_balanced:
            raise infeasible(layout, weights.columns, weights.in_target, model.arm, purpose, remedy)


def about_weightless(layout: Layout, weights: Calibrated, estimand: str) -> Iterator[Diagnostic]:
    for arm, model in weights.models.items():
        if model.separated and (count := int((model.w < 1e-10 * model.w.sum()).sum())):
            yield Diagnostic(
                "weightless_patients",
                f"For the {estimand}, balance gives no weight to {layout.labels.count(count)} in "
                f"the {layout.arms.names[arm]} arm, since nobody in the target population is like "
                "them. The estimate is the same as without them.",
                f"{estimand} {arm}",
            )
