"""No weights at baseline: clones are alike there, and a structural model weights every period."""

from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.given import Given
from wate_dist.analysis.outcomes.base import Outcome
from wate_dist.analysis.spec import Spec
from wate_dist.analysis.weights.base import Fitted, WeightingMethod
from wate_dist.errors import InputError
from wate_dist.results.description import Sentence, WeightsDescription
from wate_dist.stats.effects.known import KnownWeights


class EqualAtBaseline(WeightingMethod):
    title, chosen_by = "no weights at baseline", ("grace", "model")

    def __init__(self, given: Given, outcome: Outcome) -> None:
        super().__init__(given, outcome)
        if given.is_set("end_of_study"):  # whose few heavy weights make the estimate skewed
            self.default_methods = ("jack_skew", "sand_known")  # type: ignore[misc]

    def check(self, spec: Spec) -> None:
        if spec.estimands != ["ATE"]:
            raise InputError("With grace or model, the estimand is the ATE. Leave estimands out.")

    def fit(self, layout: Layout) -> Fitted:
        description = WeightsDescription(
            sentences=[
                Sentence("At time zero the clones were alike, so balance there held by design.")
            ],
            names={"ATE": "cloning"},
        )
        return Fitted(KnownWeights.equal(layout.sample), description)
