"""`truncate`, which caps the weights of any method after they are fitted."""

from dataclasses import replace

import numpy as np

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.diagnostics.weights import extreme_weights, few_carry_the_arm
from wate_dist.analysis.weights.base import Fitted
from wate_dist.results.description import Sentence
from wate_dist.stats.effects.truncated import Truncated

_REMEDY = "Lower truncate, or consider the ATO, whose weights are bounded."


def percentile(quantile: float) -> str:
    digits = f"{100 * quantile:.10g}"
    endings = {} if digits[-2] in "1." else {"1": "st", "2": "nd", "3": "rd"}
    return f"{digits}{endings.get(digits[-1], 'th')} percentile"


def truncated(layout: Layout, fitted: Fitted) -> Fitted:
    if not (quantile := layout.spec.truncate):
        return fitted
    weights, own, where = (
        Truncated.fit(fitted.weights, quantile),
        fitted.description,
        percentile(quantile),
    )
    sentence = Sentence(f"Within each group, weights were truncated at their {where}.")
    description = replace(
        own,
        sentences=[*own.sentences, sentence],
        printed=[*own.printed, f"Weights are truncated at the {where} of each arm."],
        names={estimand: f"{name} with truncation" for estimand, name in own.names.items()},
    )
    cells = np.ndindex(weights.effective_sizes.shape)
    heavy = filter(None, (few_carry_the_arm(layout, weights, *cell) for cell in cells))
    found = [each for each in fitted.diagnostics if each.code != "extreme_weights"]
    found += extreme_weights(list(heavy), _REMEDY)
    return replace(fitted, weights=weights, description=description, diagnostics=found)
