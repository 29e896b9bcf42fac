"""Two arms against plain statsmodels, on the same resamples."""

import itertools

import numpy as np
import pytest
from scipy.stats import iqr

from tests import oracle
from tests.support import X, analyse, oracle_data, simulated
from wate_dist.stats.contrasts import Contrasts
from wate_dist.stats.effects.means import ArmMeans, fit_outcomes
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.estimands import parse_estimands
from wate_dist.stats.fast.twins import twin_of
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.models.scores import fit_scores
from wate_dist.stats.sample import make_sample
from wate_dist.stats.scales import SCALES
from wate_dist.stats.streams import Streams, block_sizes
from wate_dist.stats.variance import wild
from wate_dist.stats.variance.bootstrap import Bootstrap, draw_counts

ESTIMANDS = list(oracle.TILTS)
ALL = [*X, "x8"]
SETTINGS = [
    ("gaussian", "difference"),
    ("gaussian", "ratio"),
    ("binomial", "difference"),
    ("binomial", "odds_ratio"),
    ("poisson", "ratio"),
]


def by_arm(data):
    """In the estimator's own row order, so that its resamples apply as they are."""
    return data.sort_values("z", ascending=False, kind="stable", ignore_index=True)


def sample_of(data, **options):
    return make_sample(
        data.z.to_numpy() == 1, data[ALL].to_numpy().T, [data.y.to_numpy()], **options
    )


def all_counts(sample, resamples):
    sizes = enumerate(block_sizes(resamples, sample.n))
    return np.concatenate([draw_counts(sample, Streams(0), *block) for block in sizes])


def positions(names):
    return (0, *(1 + ALL.index(name) for name in names))


def twin(plain):
    kind = twin_of(Bootstrap, plain.estimates, plain.contrasts)
    assert kind is not Bootstrap
    return kind(plain.estimates, plain.contrasts, plain.methods)


def bootstrap_of(sample, scores, outcomes, family="gaussian", scale="difference"):
    """Every pairing of these models, by the NumPy path."""
    weightings = [
        Weighting(fit_scores(sample, positions(s)), parse_estimands(ESTIMANDS)) for s in scores
    ]
    fits = [fit_outcomes(sample, 0, positions(o) if o else (), FAMILIES[family]) for o in outcomes]
    estimates = [ArmMeans(weighting, 0, fit) for weighting in weightings for fit in fits]
    return Bootstrap(estimates, Contrasts(((0, 1),), SCALES[scale]), ["boot1", "boot2"])


@pytest.mark.parametrize("scenario", ["model1", "model2", "model4"])
@pytest.mark.slow
def test_shared_fits_give_each_specification_its_own_bootstrap(scenario):
    data = by_arm(simulated(scenario))
    scores, outcomes = [X, X[:4]], [ALL, [*X[:4], "x8"], X[:4]]
    sample = sample_of(data)
    counts, bootstrap = all_counts(sample, 40), bootstrap_of(sample, scores, outcomes)
    paths = [bootstrap.evaluate(counts), twin(bootstrap).evaluate(counts)]
    for method in ("boot1", "boot2"):
        for i, (score, outcome) in enumerate(itertools.product(scores, outcomes)):
            plain = oracle_data(data, score, outcome)
            expected = oracle.bootstrap(plain, ESTIMANDS, counts, method == "boot1")
            for draws in paths:
                np.testing.assert_allclose(draws[method].effects[i, 0], expected, rtol=1e-6)


@pytest.mark.parametrize(("family", "scale"), SETTINGS)
@pytest.mark.parametrize("outcome", [X[:4], None])
@pytest.mark.parametrize("n", [50, 500])
def test_the_compiled_twin_equals_the_numpy_path(family, scale, outcome, n):
    """At 50 rows, many resamples are separated, lose a column or fail."""
    data = simulated(family=family, n=n)
    sample = sample_of(data, weights=1 + data.x1.abs().to_numpy(), clusters=np.arange(n) // 2)
    bootstrap, counts = (
        bootstrap_of(sample, [X[:4]], [outcome], family, scale),
        all_counts(sample, 60),
    )
    plain, fast = bootstrap.evaluate(counts), twin(bootstrap).evaluate(counts)
    for method, draws in plain.items():
        np.testing.assert_array_equal(fast[method].irregular, draws.irregular)
        np.testing.assert_array_equal(np.isfinite(fast[method].effects), np.isfinite(draws.effects))
        regular = ~draws.irregular[0]
        assert regular.any()
        np.testing.assert_allclose(
            fast[method].effects[..., regular], draws.effects[..., regular], 1e-6
        )


@pytest.mark.parametrize(("family", "scale"), SETTINGS)
def test_the_compiled_wild_bootstrap_equals_the_numpy_path(family, scale):
    data = simulated(family=family)
    sample = sample_of(data, weights=1 + data.x1.abs().to_numpy(), clusters=np.arange(1000) // 3)
    given = bootstrap_of(sample, [X, X[:4]], [X], family, scale)
    kinds = {wild.WildBootstrap, twin_of(wild.WildBootstrap, given.estimates, given.contrasts)}
    methods = ["wb_exp1", "wb_rad2"]
    one, other = (
        k(given.estimates, given.contrasts, methods).draw(Streams(0), 0, 30) for k in kinds
    )
    for method in methods:
        np.testing.assert_allclose(one[method].effects, other[method].effects, atol=1e-12)


@pytest.mark.parametrize("estimator", ["augmented", "hajek"])
@pytest.mark.parametrize(("family", "scale"), SETTINGS)
@pytest.mark.parametrize("survey", [False, True])
def test_estimates_and_standard_errors(estimator, family, scale, survey):
    data, rng = by_arm(simulated(family=family, n=600)), np.random.default_rng(2)
    data["w"] = rng.gamma(4, 30, len(data))
    data["id"] = rng.integers(0, 120, len(data))
    data["id"] = clusters = data["id"].factorize()[0]
    design = {"sample_weights": "w", "cluster": "id"} if survey else {}
    table = analyse(
        data,
        covariates=X,
        outcome_model="x1 + x2 + x3 + x4",
        estimands=ESTIMANDS,
        methods=["sand", "boot1", "boot2"],
        resamples=45,
        estimator=estimator,
        family=family,
        scale=scale,
        **design,
    ).table.set_index("method")
    outcome = X[:4] if estimator == "augmented" else None
    plain = oracle_data(data, X, outcome, "w" if survey else None, family=family, scale=scale)
    clusters = clusters if survey else None

    effects = SCALES[scale].reported(oracle.effects(plain, ESTIMANDS))
    np.testing.assert_allclose(table.estimate["sand"], effects, rtol=1e-9)
    sandwiches = [oracle.sandwich(plain, estimand, clusters) for estimand in ESTIMANDS]
    np.testing.assert_allclose(table.se["sand"], sandwiches, rtol=1e-6)
    counts = all_counts(sample_of(data, clusters=clusters), 45)
    for method in ("boot1", "boot2"):
        draws = oracle.bootstrap(plain, ESTIMANDS, counts, method == "boot1")
        np.testing.assert_allclose(table.se[method], draws.std(axis=1, ddof=1), rtol=1e-6)


def test_sandwich_under_poor_overlap_and_with_known_scores():
    data = simulated("model4")
    plain = oracle_data(data)
    fitted = analyse(data, covariates=X, estimands=ESTIMANDS, methods="sand")
    np.testing.assert_allclose(
        fitted.table.se, [oracle.sandwich(plain, e) for e in ESTIMANDS], rtol=1e-6
    )

    data["e"] = fitted.propensity
    known = analyse(data, covariates=X, estimands=ESTIMANDS, methods="sand", propensity_scores="e")
    plain = oracle_data(data, scores=data.e.to_numpy())
    np.testing.assert_allclose(
        known.table.se, [oracle.sandwich(plain, e) for e in ESTIMANDS], rtol=1e-6
    )


def test_resamples_that_lose_a_level_follow_rs_rule():
    data = by_arm(simulated(n=300))
    data["x3"] = np.isin(np.arange(300), [0, 1, *range(280, 300)]).astype(float)
    sample = sample_of(data)
    counts = all_counts(sample, 40)
    bootstrap, lost = bootstrap_of(sample, [X[:2]], [X]), counts[:, :2].sum(axis=1) == 0
    assert lost.any()
    expected = oracle.bootstrap(oracle_data(data, X[:2], X), ESTIMANDS, counts, True)
    for path in (bootstrap, twin(bootstrap)):
        draws = path.evaluate(counts)["boot1"]
        np.testing.assert_array_equal(draws.irregular[0], lost)
        np.testing.assert_allclose(draws.effects[0, 0], expected, rtol=1e-6)


@pytest.mark.parametrize("spread", ["default", "sd"])
@pytest.mark.parametrize("prefix", ["wb_exp", "wb_rad"])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("cluster", [None, "id"])
def test_wild_bootstraps(prefix, spread, weights, cluster):
    data, methods = by_arm(simulated("model4")), [f"{prefix}1", f"{prefix}2"]
    data = data.assign(w=10 + 40 * data.x1.abs(), id=data.index % 250)
    settings = {"spread": spread, "sample_weights": weights, "cluster": cluster}
    table = analyse(data, covariates=X, estimands=ESTIMANDS, methods=methods, **settings).table
    purpose, sampler = wild.MULTIPLIERS[prefix]
    xi = np.empty((1000, 200))
    sampler(Streams(0).generator(purpose), xi)
    assert xi.var() == pytest.approx(1, abs=0.03)
    assert xi.mean() == pytest.approx(float(prefix == "wb_exp"), abs=0.01)
    plain = oracle_data(data, weights=weights)
    phi = np.concatenate([oracle.wild_influences(plain, e) for e in ESTIMANDS])
    sums = phi @ xi[data.id if cluster else data.index] / 1000
    expected = sums.std(axis=1, ddof=1) if spread == "sd" else iqr(sums, axis=1) / 1.349
    np.testing.assert_allclose(table.se, expected, rtol=1e-6)
    assert table.se[0] == pytest.approx(table.se[1], rel=1e-12)  # for ATE the types coincide


@pytest.mark.parametrize(("family", "scale"), SETTINGS[1:])
def test_wild_bootstrap_of_a_ratio_or_glm_is_near_the_sandwich_for_ate(family, scale):
    data = simulated(family=family, n=4000)
    settings = {"family": family, "scale": scale, "spread": "sd", "resamples": 4000}
    table = analyse(
        data, covariates=ALL, estimands="ATE", methods=["sand", "wb_rad2"], **settings
    ).table
    assert table.se[1] == pytest.approx(table.se[0], rel=0.1)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.slow
def test_jack_is_within_three_percent_of_the_exact_jackknife(family):
    data = simulated(family=family)
    table = analyse(
        data, propensity="+".join(X), covariates=ALL, methods="jack", family=family
    ).table
    exact = oracle.jackknife(oracle_data(data, X, ALL, family=family), table.estimand)
    print(family, "largest gap", np.abs(table.se / exact - 1).max())
    np.testing.assert_allclose(table.se, exact, rtol=0.03)


@pytest.mark.parametrize("estimator", ["augmented", "hajek"])
def test_jack_deletes_whole_clusters(estimator):
    data = simulated().assign(id=np.arange(1000) % 100, w=1 + np.arange(1000) % 3)
    settings = {"cluster": "id", "sample_weights": "w", "estimator": estimator}
    table = analyse(
        data, covariates=ALL, estimands=["ATT", "ATO"], methods="jack", **settings
    ).table
    plain = oracle_data(data, ALL, ALL if estimator == "augmented" else None, "w")
    exact = oracle.jackknife(plain, table.estimand, data.id.to_numpy())
    np.testing.assert_allclose(table.se, exact, rtol=0.03)
