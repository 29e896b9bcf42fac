"""jack_skew, against its formulas on an exact jackknife."""

import numpy as np
import pytest
from scipy import optimize, stats

from tests.support import analyse, patients, warning
from wate_dist.stats.variance.intervals import Interval


def by_hand(estimate, changes, level):
    j = changes - changes.mean()
    se, n = np.sqrt(j @ j), len(j)
    c, df = np.sum(j**3) / se**3, min(2 / (np.sum(j**4) / se**4 - 1 / n), n - 1)

    def h(t):
        return ((1 + c * t / 3) ** 3 - 1) / c + c / 6

    def limit(probability):
        quantile = stats.t.ppf(probability, df)
        return estimate - se * optimize.brentq(lambda t: h(t) - quantile, -99, 99, xtol=1e-13)

    p = 2 * stats.t.sf(abs(h(estimate / se)), df)
    return limit(0.5 + level / 2), limit(0.5 - level / 2), p


def skewed():
    data = patients(120).assign(e=0.5, pair=np.arange(120) // 2)
    return data.assign(y=np.random.default_rng(3).lognormal(0, 0.3 + 1.2 * data.z))


@pytest.mark.parametrize("cluster", [None, "pair"])
def test_a_difference_of_means_whose_one_step_jackknife_is_exact(cluster):
    data = skewed()

    def difference(rows):
        return rows.y[rows.z == 1].mean() - rows.y[rows.z == 0].mean()

    units = data[cluster] if cluster else data.index.to_series()
    changes = np.array([difference(data) - difference(data[units != u]) for u in units.unique()])
    settings = {"estimator": "hajek", "propensity_scores": "e", "estimands": "ATE", "level": 0.9}
    result = analyse(data, methods=["jack_skew", "jack"], cluster=cluster, **settings)
    found = result.table.loc[0, ["ci_low", "ci_high", "p_value"]].to_numpy(float)
    np.testing.assert_allclose(found, by_hand(difference(data), changes, 0.9), rtol=1e-8)
    assert result.table.se[0] == result.table.se[1]
    assert list(result.means.method[:2]) == ["jack_skew", "jack"]
    assert result.means.ci_high[2] > result.means.ci_high[3]


@pytest.mark.parametrize("skewness", [0, 1e-14, -0.6, 0.95])
def test_the_p_value_is_the_level_at_which_a_limit_is_zero(skewness):
    interval = Interval(np.array([-1.3, 2.0]), np.array([1.0, 0.7]), skewness, 7.0)
    for i, p in enumerate(interval.p_value()):
        assert min(abs(limit[i]) for limit in interval.limits(1 - p)) < 1e-9


@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_a_default_result_gives_the_corrected_interval_only_where_it_differs(scale):
    settings = {"estimands": "ATE", "scale": scale}
    data = skewed()
    data.loc[data.z.idxmax(), "y"] = 150
    corrected = analyse(data, methods="jack_skew", **settings)
    low, high = warning(analyse(data, **settings), "jack_skew to").split("ATE ")[1].split()[:3:2]
    np.testing.assert_allclose(
        [float(low), float(high.rstrip("."))], corrected.table[["ci_low", "ci_high"]].iloc[0], 0.02
    )
    assert low in warning(analyse(data, methods="all", **settings), "Report jack_skew.")
    assert not [text for text in analyse(patients(), **settings).warnings if "jack_skew" in text]
