"""A table in parts gives the numbers of the whole, from partial sums and their totals alone."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import X, analyse, simulated
from wate_dist.stats.arrays import total
from wate_dist.stats.effects.means import ArmMeans, MeanSums
from wate_dist.stats.effects.weighting import Weighting
from wate_dist.stats.estimands import TILTS
from wate_dist.stats.models.families import FAMILIES
from wate_dist.stats.models.glm import Share, fit_shares
from wate_dist.stats.models.scores import Scores
from wate_dist.stats.sample import make_sample
from wate_dist.stats.variance.jackknife import Jackknife
from wate_dist.stats.variance.sandwich import Sandwich

ESTIMANDS = ["ATE", "ATT", "ATO"]


def with_totals(parts):
    """Each part's terms, with the sums over all parts."""
    totals = [total(term.sum() for term in alike) for alike in zip(*parts, strict=True)]
    return [[replace(t, total=s) for t, s in zip(own, totals, strict=True)] for own in parts]


def derivatives(means, arm):
    own = [each.derivatives(arm) for each in means]
    direct, through = (with_totals([getattr(d, k) for d in own]) for k in ("direct", "through"))
    return [replace(d, direct=a, through=b) for d, a, b in zip(own, direct, through, strict=True)]


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("cluster", [None, "site"])
def test_four_unequal_parts(family, cluster):
    data = simulated(family=family, n=800).assign(site=lambda d: d.index // 5, twin=lambda d: d.x1)
    names = [*X, "twin"]  # which every fit must drop
    clusters = data.site.to_numpy() if cluster else None
    whole = make_sample(
        data.z.to_numpy() == 1, data[names].to_numpy().T, [data.y.to_numpy()], clusters=clusters
    )
    place = np.searchsorted([50, 300, 450], whole.order, "right")
    parts = [whole.resampled((place == k).astype(np.uint8)) for k in range(4)]
    if cluster:
        units = (np.unique(whole.clusters[place == k], return_inverse=True)[1] for k in range(4))
        parts = [replace(p, clusters=own) for p, own in zip(parts, units, strict=True)]

    columns = range(len(names) + 1)
    scores = fit_shares(
        [Share(p, columns, p.everyone, 1.0 * p.z[0], FAMILIES["binomial"]) for p in parts]
    )
    outcomes = [
        fit_shares(
            [
                Share(p, columns, p.arms[a], p.outcomes[0, p.arms[a]], FAMILIES[family])
                for p in parts
            ]
        )
        for a in (0, 1)
    ]
    tilts = tuple(TILTS[name] for name in ESTIMANDS)
    means = [
        ArmMeans(Weighting(Scores(p, np.array([e.mean, 1 - e.mean]), e), tilts), 0, tuple(models))
        for p, e, *models in zip(parts, scores, *outcomes, strict=True)
    ]
    totals = MeanSums(*map(total, zip(*(each.sums for each in means), strict=True)))
    means = [replace(each, totals=totals) for each in means]

    by_part = list(zip(parts, derivatives(means, 0), derivatives(means, 1), strict=True))
    sand = [Sandwich(p).influence(one) - Sandwich(p).influence(other) for p, one, other in by_part]
    jack = [Jackknife(p).changes(one) - Jackknife(p).changes(other) for p, one, other in by_part]
    sums, squares = (total((own**power).sum(axis=1) for own in jack) for power in (1, 2))
    variances = {
        "sand": total((own**2).sum(axis=1) for own in sand),
        "jack": squares - sums**2 / sum(own.shape[1] for own in jack),
    }
    expected = analyse(data, covariates=names, estimands=ESTIMANDS, family=family, cluster=cluster)
    for method, rows in expected.table.groupby("method"):
        np.testing.assert_allclose(means[0].values[0] - means[0].values[1], rows.estimate, 1e-10)
        np.testing.assert_allclose(np.sqrt(variances[method]), rows.se, 1e-9)
