# Runs after the examples of docs/architecture.md, among their names.
# ruff: noqa: F821
import statsmodels.api as sm
from numpy.testing import assert_allclose


def by_differences(value, n, step=1e-5):
    """The sandwich is the root sum of squared derivatives in the case weights."""
    shifts = step * np.eye(n)
    return np.linalg.norm([(value(1 + s) - value(1 - s)) / (2 * step) for s in shifts])


small = data.head(150).assign(arm=np.arange(150) % 3)
for settings in (
    {"treatment": "arm", "reference": 0, "outcome": "y", "estimands": "ATD"},
    {"treatment": "z", "outcome": "cost", "family": "gamma", "estimands": "ATT"},
):

    def first_row(w, settings=settings):
        more = {"covariates": ["x1"], "sample_weights": "w", "methods": "sand"}
        return wate_dist.estimate(small.assign(w=w), **settings, **more).table.iloc[0]

    assert_allclose(first_row(1).se, by_differences(lambda w: first_row(w).estimate, 150), 1e-5)

treated = small[small.z == 1]
gamma = sm.GLM(
    treated.cost, sm.add_constant(treated.x1), sm.families.Gamma(sm.families.links.Log())
)
predicted = gamma.fit(tol=1e-13).predict(sm.add_constant(small.x1))
found = wate_dist.estimate(small, "z", "cost", ["x1"], propensity="1", family="gamma").means
assert_allclose(found.estimate[2], predicted.mean() + (small.cost - predicted)[small.z == 1].mean())


def log_ratio(w):
    own = make_sample(
        data.z.to_numpy() == 1, [data.x1, data.x2], [np.log(data.y + 9).to_numpy()], weights=w
    )
    values = ArmVariances(Weighting(fit_scores(own, (0, 1, 2)), procedure.estimands)).values
    return np.log(values[0, 0] / values[1, 0])


exact = by_differences(log_ratio, len(data))
assert_allclose(ratio.errors["sand"].se, exact, 1e-5)
assert_allclose(ratio.errors["jack"].se, exact, 0.05)
assert_allclose(ratio.errors["boot1"].se, exact, 0.2)  # four Monte Carlo errors of 200 resamples
print("checked")
