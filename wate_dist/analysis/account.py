"""The record of what an analysis did, from which its methods paragraph is written."""

from wate_dist.analysis.options import Options
from wate_dist.analysis.prepare import Layout
from wate_dist.reporting.findings import Account
from wate_dist.stats.fits import Fit, Fitted
from wate_dist.stats.inference import Inference
from wate_dist.stats.status import Status


def account_of(layout: Layout, fitted: Fitted, inference: Inference, options: Options) -> Account:
    score, (treated, control) = fitted.scores[0], fitted.outcomes[0]

    def terms(*fits: Fit) -> tuple[str, ...]:
        return tuple(dict.fromkeys(layout.terms[j] for fit in fits for j in fit.index[1:]))

    dropped = {}
    for model, fit, stated in (
        ("score model", score, terms(score)),
        ("treated arm's outcome model", treated, terms(treated, control)),
        ("control arm's outcome model", control, terms(treated, control)),
    ):
        if lost := [layout.labels[j] for j in fit.aliased if layout.terms[j] in stated]:
            dropped[model] = tuple(lost)
    procedure = options.procedure
    failed = (inference.failed_resamples * (inference.status == Status.OK)).max(axis=(0, 1, 2))
    return Account(
        outcome_meaning=layout.outcome_meaning,
        derived=tuple(name for name in options.derive if name in options.used),
        score_terms=terms(score),
        outcome_terms=terms(treated, control),
        dropped=dropped,
        fewest_resamples={
            method: procedure.resamples - int(count)
            for method, count in zip(procedure.methods, failed, strict=True)
        },
    )
