"""Clusters, sampling weights, supplied scores and trimming, alone and in every combination."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests.support import analyse, assert_same_numbers, codes, in_centres, loaded, patients
from wate_dist import InputError
from wate_dist.analysis.data.table import Table
from wate_dist.results.records import Unadjusted
from wate_dist.stats.methods import METHODS

DATA = patients()
WILD = {"wb_exp1", "wb_rad1", "wb_exp2", "wb_rad2"}


def test_repeated_rows_in_clusters_give_the_original_standard_errors():
    repeated = DATA.assign(id=DATA.index).loc[DATA.index.repeat(3)]
    clustered, original = analyse(repeated, cluster="id").table, analyse(DATA).table
    np.testing.assert_allclose(clustered.estimate, original.estimate, rtol=1e-9)
    np.testing.assert_allclose(clustered.se, original.se, rtol=1e-9)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_integer_weights_give_the_estimates_of_repeated_rows(family):
    data = DATA.assign(y=DATA.y.round(), w=DATA.age % 4)
    weighted = analyse(data, sample_weights="w", family=family)
    repeated = analyse(data.loc[data.index.repeat(data.w)], family=family)
    np.testing.assert_allclose(weighted.table.estimate, repeated.table.estimate, rtol=1e-9)
    assert weighted.excluded == {"of zero weight": (data.w == 0).sum()}


def test_the_units_of_the_weights_do_not_matter():
    first, second = (
        analyse(DATA.assign(w=DATA.income * k), sample_weights="w", methods="all") for k in (1, 1e7)
    )
    assert_same_numbers(first, second)


def test_trimming_drops_and_refits():
    e = analyse(DATA).propensity
    result = analyse(DATA, trim=0.4, methods="all")
    assert_same_numbers(result, analyse(DATA[e.between(0.4, 0.6)], methods="all"))
    assert result.excluded == {"trimmed at 0.4": (~e.between(0.4, 0.6)).sum()}


def test_the_trimmed_are_counted_under_the_exact_threshold():
    assert list(analyse(DATA, trim=0.375).excluded) == ["trimmed at 0.375"]


def hospitals(rng):
    """Treatment is mostly the hospital's choice, and hospitals differ. The effect is 1."""
    hospital = np.repeat(np.arange(80), 12)
    x = rng.normal(size=len(hospital))
    z = rng.random(len(x)) < expit(0.4 * x + 2.5 * rng.normal(size=80)[hospital])
    y = x + z + rng.normal(size=80)[hospital] + rng.normal(size=len(x))
    return pd.DataFrame({"hospital": hospital, "x": x, "z": z, "y": y})


@pytest.mark.slow
def test_coverage_with_and_without_clusters():
    rng, settings = np.random.default_rng(0), {"covariates": ["x"], "estimands": "ATO"}
    tables = [
        analyse(data, cluster=cluster, methods=methods, **settings).table.assign(key=bool(cluster))
        for data in (hospitals(rng) for _ in range(600))
        for cluster, methods in (("hospital", "all"), (None, "sand"))
    ]
    rows = pd.concat(tables).eval("covered = ci_low <= 1 <= ci_high")
    coverage = 100 * rows.groupby(["key", "method"]).covered.mean()
    print(coverage.round(1).to_dict())
    assert coverage[True].between(91.5, 98.5).all()  # four Monte Carlo standard errors
    assert coverage[False, "sand"] < 80


@pytest.mark.parametrize("estimator", ["augmented", "hajek"])
@pytest.mark.parametrize("supplied", [False, True])
@pytest.mark.parametrize(
    ("family", "scale"),
    [
        *itertools.product(["gaussian", "binomial", "poisson"], ["difference", "ratio"]),
        ("binomial", "odds_ratio"),
    ],
)
@pytest.mark.slow
def test_each_combination_works_or_is_refused(estimator, supplied, family, scale):
    data = patients(900).eval("y = (y + 6 * sin(y * 1000) > 8) * 1\nw = 1 + age % 3")
    data = data.assign(id=data.index % 150, e=analyse(data).propensity)
    refused = (WILD if estimator == "hajek" else set()) | (
        {"boot1", "wb_exp2", "wb_rad2"} if supplied else set()
    )
    settings = {"estimator": estimator, "family": family, "scale": scale, "resamples": 100}
    settings |= {"propensity_scores": "e" if supplied else None, "spread": "sd"}
    settings |= {"estimands": ["ATE", "ATC", "ATB(3)", "ATTZ(2.2)", np.sqrt]}
    for method in refused:
        with pytest.raises(InputError, match=f"'{method}' cannot be used here: it "):
            analyse(data, methods=method, **settings)
    for cluster, weights, trim in itertools.product([None, "id"], [None, "w"], [None, 0.3]):
        design = {"cluster": cluster, "sample_weights": weights, "trim": trim}
        result = analyse(data, methods="all", **design, **settings)
        se = result.table.pivot(index="estimand", columns="method", values="se")
        assert set(se) == set(METHODS) - refused - {"sand_known", "replicates"} >= {"sand", "jack"}
        assert se.div(se["sand"], axis=0).stack().between(0.7, 1.4).all()
        assert ("treated as known" in repr(result)) == supplied


def test_rows_of_a_survey_that_lack_their_stratum_or_unit_are_in_no_unit():
    data = in_centres().assign(stratum=lambda own: own.centre % 4)
    survey = {"strata": "stratum", "cluster": "centre", "lonely_psu": "adjust", "missing": "drop"}
    for name in ("stratum", "centre"):
        blank = data.assign(**{name: data[name].mask(data.row < 8)})
        assert_same_numbers(analyse(blank, **survey), analyse(data[8:], **survey))


def test_a_lonely_unit_is_named_by_all_its_strata():
    data = in_centres().assign(a=lambda own: 1 * (own.centre == 0), b=7)
    with pytest.raises(InputError, match=r"where a = 1 and b = 7\."):
        analyse(data, strata=["a", "b"], cluster="centre")


def test_ids_that_do_not_repeat_make_no_clusters_of_a_survey():
    result = analyse(in_centres().assign(b=7), strata=["site", "b"], id="row")
    assert result.n_clusters is None
    assert list(result.data_summary.query("column == 'b'").role) == ["strata 2"]


def test_large_counts_of_units_are_written_with_commas():
    data = patients(2400).assign(pair=np.arange(2400) // 2, stratum=np.arange(2400) // 1200)
    text = str(analyse(data, strata="stratum", cluster="pair", estimands="ATO"))
    assert "1,198 degrees" in text and "1,200 clusters" in text


def test_only_the_analysed_patients_strata_can_be_too_small():
    data = in_centres().assign(z=lambda own: own.row % 2, ward=lambda own: own.row.clip(upper=200))
    trial = {"randomization": "blocks", "strata": "ward", "methods": ["jack", "jack_skew"]}
    assert "small_strata" in codes(analyse(data, **trial))
    result = analyse(data, subset="row >= 200", **trial)
    assert "small_strata" not in codes(result)
    assert "and the jackknife standard errors allowed" in result.methods_text()
    assert "Strata with under two" not in analyse(data, **trial | {"strata": "row"}).methods_text()


@pytest.mark.parametrize("design", [{}, {"randomization": "blocks"}])
def test_a_wild_bootstrap_is_refused_where_there_are_strata(design):
    data = in_centres().assign(z=lambda own: own.row % 2)
    with pytest.raises(InputError, match="wb_rad1"):
        analyse(data, strata="site", methods="wb_rad1", **design)


@pytest.mark.parametrize("target", [None, patients(99, 1)])
def test_a_trials_doubts_arrive_with_or_without_a_target(target):
    data = in_centres().assign(early=lambda own: own.row < 200)
    data["z"] = data.row % (2 + 3 * data.early) == 0
    trial = {"randomization": "blocks", "strata": "early", "methods": "boot1", "resamples": 10}
    found = codes(analyse(data, target=target, **trial))
    assert found >= {"unequal_allocation", "bootstrap_ignores_blocks"}


def test_a_surveys_units_are_named_by_their_label():
    data = in_centres().assign(half=lambda own: own.centre % 2)
    result = analyse(data, strata="half", cluster="centre", variable_labels={"centre": "Clinic"})
    assert "the clusters of clinic as primary" in result.methods_text()
    assert "40 clusters of centre" in str(result)


CENTRES = in_centres().assign(h=lambda d: d.centre % 2, k=lambda d: d.centre // 20)
VISITS = CENTRES.loc[CENTRES.index.repeat(2)].assign(income=np.random.default_rng(0).random(800))


def test_a_survey_names_all_its_strata_and_imputes_with_them():
    assert "the survey's strata of h and k, with 396" in str(analyse(CENTRES, strata=["h", "k"]))
    table, plan = loaded(CENTRES, strata=["h", "k"])
    assert list(plan.design.for_imputation(Table.of(table)).columns) == ["h", "k"]


def test_a_survey_with_clusters_says_once_what_its_units_are():
    text = analyse(CENTRES, strata="h", cluster="centre").methods_text()
    assert "as primary sampling units" in text and "as the independent units" not in text


def test_repeated_patients_and_not_their_records_are_the_units():
    settings = {"id": "row", "unit": "patients", "methods": "sand"}
    assert "allow for 400 patients of row" in " ".join(str(analyse(VISITS, **settings)).split())
    assert "took the patients as primary" in analyse(VISITS, strata="h", **settings).methods_text()
    trial = analyse(VISITS, randomization="simple", **settings)
    assert "model over all records, plus" in trial.methods_text()


def test_a_cluster_trial_in_blocks_says_what_its_units_are():
    data = CENTRES.assign(z=CENTRES.h)
    text = analyse(data, randomization="blocks", cluster="centre").methods_text()
    assert "randomized in permuted blocks, and the" in text
    assert "took the 40 clusters of centre as the independent units" in text


def test_a_trial_in_blocks_says_what_each_standard_error_allows_for():
    data = CENTRES.assign(z=CENTRES.row % 2, ward=CENTRES.row.clip(upper=260))
    settings = {"randomization": "blocks", "strata": "ward", "resamples": 20}
    assert (
        "which the bootstrap did not" in analyse(data, methods="boot1", **settings).methods_text()
    )
    text = analyse(data, methods="sand", **settings).methods_text()
    assert "standard errors allowed for that" in text and "with under two in some group" in text


def test_a_trial_without_covariates_has_plain_averages():
    text = analyse(DATA, covariates=None, randomization="simple").methods_text()
    assert "mean was its average." in text


@pytest.mark.parametrize("role", ["id", "cluster"])
def test_subgroups_share_the_units_of_the_whole_table_after_a_subset(role):
    data = VISITS.assign(unit=VISITS.row, visit=np.arange(800) % 2)
    settings = {role: "unit", "by": "visit", "methods": "sand", "estimands": "ATO"}
    chosen, cut = analyse(data, subset="row >= 90", **settings), analyse(data[180:], **settings)
    pd.testing.assert_frame_equal(chosen.tests, cut.tests)


def test_a_row_with_no_stratum_is_no_unit_of_a_survey():
    data = CENTRES.assign(h=CENTRES.h.mask(CENTRES.centre < 2))
    settings = {"strata": "h", "cluster": "centre", "methods": "sand"}
    result = analyse(data, subset="centre >= 2", **settings)
    assert "with 36 degrees of freedom" in " ".join(str(result).split())


@pytest.mark.parametrize("estimator", ["augmented", "standardized"])
def test_an_adjusted_trial_has_the_unadjusted_effect_beside_it(estimator):
    result = analyse(DATA, randomization="simple", estimator=estimator)
    means = DATA.groupby("z").y.mean()
    np.testing.assert_allclose(result.unadjusted.estimate, means[1] - means[0])
    assert result.record(Unadjusted)
