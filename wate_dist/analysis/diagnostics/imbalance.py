"""The warning about covariates that the weights leave out of balance."""

from collections.abc import Iterator

import numpy as np

from wate_dist.analysis.record import Analysis
from wate_dist.errors import Diagnostic, listing
from wate_dist.results.records import BALANCED

# Small samples often pass the usual limit by chance, which their intervals allow for.
_ALWAYS = 0.25


def about_imbalance(analysis: Analysis) -> Iterator[Diagnostic]:
    if not analysis.spec.needs.design.needs_weights:
        return
    balance, findings = analysis.summary.balance.get(), []
    sizes = np.abs(balance.to_numpy()).round(2)  # as a report shows them
    by_chance = np.sqrt((1 / np.sort(analysis.summary.effective_sizes, axis=0)[:2]).sum(axis=0))
    limits = (2 * by_chance).clip(BALANCED, _ALWAYS)
    for tilt, own, limit in zip(
        analysis.spec.procedure.estimands, sizes.T[1:], limits, strict=True
    ):
        worst = [row for row in np.argsort(-own, kind="stable") if own[row] > limit]
        if worst and not tilt.other_populations():  # whose arms differ by design
            named = (f"{balance.index[row]!r} ({own[row]:.2f})" for row in worst)
            findings.append(f"{listing(named, 3)} under {tilt.name}")
    if findings:
        exact = "" if analysis.weights.target_size else "the ATO with a logistic score, or "
        yield Diagnostic(
            "imbalance",
            f"After weighting, the standardized difference is over {BALANCED} for "
            f"{'; '.join(findings)}. If that is a confounder, some bias may remain. Put it in the "
            f"weights' model, with a curve or an interaction; or use {exact}weighting='ebal', "
            "which balances that model's terms exactly.",
        )
