"""What is pooled over imputations, splits or subgroups, against its parts analysed one by one."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support import analyse, assert_same_numbers, codes, followed, quietly, survive, warning
from wate_dist import InputError, weigh
from wate_dist.analysis.repeat import subgroups
from wate_dist.results.collection import Results
from wate_dist.stats.status import Status

ROW = np.arange(300)
DATA = followed(300).assign(g=np.array(["a", "b", "b", "c", "c", "c"])[ROW % 6], ward=ROW // 12)
DATA = DATA.assign(w=(1 + ROW % 4) * (1 + ROW % 6), h=ROW // 60)
QUICK = {"covariates": ["age", "income"], "estimands": "ATE", "methods": "sand"}
LEARN = QUICK | {"learner": "glm", "folds": 2}
close = np.testing.assert_allclose


def versions(data=DATA):
    """Three imputed data sets, which differ unevenly."""
    return [
        data.assign(income=data.income + k * np.cos(k * data.index) * (1 + data.z), m=m)
        for m, k in enumerate((1, 0, 3), 1)
    ]


def pooled_and_parts(tables, run=analyse, **settings):
    parts = [run(table, **settings) for table in tables]
    return run(pd.concat(tables, ignore_index=True), imputation_column="m", **settings), parts


def assert_rubin(pooled, parts, complete_df):
    estimates, errors = (np.array([part[k] for part in parts]) for k in ("estimate", "se"))
    between = (1 + 1 / len(parts)) * estimates.var(axis=0, ddof=1)
    variance = (errors**2).mean(axis=0) + between
    share = between / variance
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share)
    df = 1 / (share**2 / (len(parts) - 1) + 1 / observed)
    close(pooled.estimate, estimates.mean(axis=0))
    close(pooled.se, np.sqrt(variance))
    close(pooled.ci_high - pooled.estimate, stats.t.ppf(0.975, df) * np.sqrt(variance))


@pytest.mark.parametrize(
    ("design", "df"),
    [({}, 299), ({"cluster": "ward", "strata": "h"}, 20)],
)
def test_rubins_rules_take_the_designs_degrees_of_freedom(design, df):
    pooled, parts = pooled_and_parts(versions(), **QUICK, **design)
    assert_rubin(pooled.table, [part.table for part in parts], df)
    assert_rubin(pooled.means, [part.means for part in parts], df)
    close(pooled.tests.p_value, pooled.table.p_value)
    assert (pooled.imputation.count, pooled.imputation.supplied) == (3, True)
    within = np.mean([part.table.se[0] ** 2 for part in parts])
    share = 1 - within / pooled.table.se[0] ** 2
    by_rows = 1 / (share**2 / 2 + 302 / (300 * 299 * (1 - share)))
    close(pooled.imputation.information.fraction_missing, share + (1 - share) * 2 / (by_rows + 3))


def test_the_description_of_the_weights_is_the_mean_over_imputations():
    tables = [own.assign(site=own.site.mask(9 * own.m**2 > ROW, "east")) for own in versions()]
    pooled, parts = pooled_and_parts(tables, sample_weights="w", estimands=["ATE", "ATT"])
    for name in ("effective_sizes", "largest_shares", "balance", "variance_ratios", "ks"):
        close(getattr(pooled, name), np.mean([getattr(part, name) for part in parts], axis=0))
    for name, columns in (("baseline", ["mean", "sd", "median"]), ("coefficients", "coefficient")):
        mean = np.mean([getattr(part, name)[columns] for part in parts], axis=0)
        close(getattr(pooled, name)[columns], mean)
    close(pooled.coefficients.odds_ratio, np.exp(pooled.coefficients.coefficient))
    counts = np.mean([part.score_counts["treated"] for part in parts], axis=0)
    assert pooled.score_counts["treated"] == list(counts.round())
    east = np.mean([((own.site == "east") & (own.z == 1)).sum() for own in tables])
    assert pooled.later_baseline.get().variables[2].counts["site=east"]["1"] == round(east)


def test_trimming_keeps_other_rows_and_clusters_in_each_imputation():
    tables = [
        own.assign(e=np.where(count > ROW, 0.01, 0.5), y=own.y.mask(ROW == 299))
        for own, count in zip(versions(), (12, 0, 61), strict=True)
    ]
    settings = {"propensity_scores": "e", "trim": 0.1, "cluster": "ward", "missing": "drop"}
    pooled, parts = pooled_and_parts(tables, **QUICK, **settings)
    assert_rubin(pooled.table, [part.table for part in parts], (24 + 25 + 20) / 3 - 1)
    assert pooled.excluded["incomplete"] == 1
    assert abs(pooled.excluded["trimmed at 0.1"] - 73 / 3) < 1
    assert sum(pooled.excluded.values()) + sum(pooled.arms.values()) == 300


def test_the_reason_that_varies_takes_up_the_rounding():
    first = [DATA.index[DATA.z == arm][0] for arm in (0, 1)]
    tables = [
        own.assign(e=np.where(np.isin(ROW, rows), 0.01, 0.5), y=own.y.mask(ROW == 299))
        for own, rows in zip(versions(), (first, [], []), strict=True)
    ]
    pooled, _ = pooled_and_parts(tables, **QUICK, propensity_scores="e", trim=0.1, missing="drop")
    assert (pooled.excluded, pooled.n_patients) == ({"incomplete": 1, "trimmed at 0.1": 0}, 299)


def test_events_are_averaged_over_imputations():
    tables = [own.assign(died=own.died * (10 * own.m**2 <= ROW)) for own in versions()]
    pooled, parts = pooled_and_parts(tables, survive, **QUICK)
    assert pooled.events == {k: round(np.mean([part.events[k] for part in parts])) for k in "01"}


def test_one_imputations_trouble_is_the_whole_analysiss():
    tables = [DATA.assign(m=1), DATA.assign(m=2, y=1.0 * DATA.z)]
    pooled, parts = pooled_and_parts(tables, **QUICK)
    assert [each.table.status[0] for each in (*parts, pooled)] == ["ok", "zero_se", "zero_se"]
    tables = [DATA.assign(m=1, x=ROW % 2), DATA.assign(m=2, x=1.0 * (ROW < 6))]
    settings = {"covariates": ["x"], "methods": "boot1", "resamples": 40}
    pooled, (fine, troubled) = pooled_and_parts(tables, **QUICK | settings)
    assert "irregular_resamples" not in codes(fine)
    assert warning(pooled, "a rare level was") == warning(troubled, "a rare level was")


def test_a_trials_unadjusted_effect_is_pooled_too():
    tables = [own.assign(y=own.y + own.income) for own in versions()]
    trial = QUICK | {"randomization": "simple", "cluster": "ward"}
    crude = [analyse(table, **trial, estimator="hajek") for table in tables]
    assert crude[0].unadjusted is None
    pooled, _ = pooled_and_parts(tables, **trial)
    assert_rubin(pooled.unadjusted, [each.table for each in crude], 24)


@pytest.mark.parametrize(("cluster", "df"), [("ward", 24), ("g", 299)])
def test_each_sources_effect_is_pooled_too(cluster, df):
    settings = {"target": DATA[["age", "income"]].head(80), "source": "g", "estimands": None}
    pooled, parts = pooled_and_parts(versions(), **QUICK | settings, cluster=cluster)
    assert_rubin(pooled.sources, [part.sources for part in parts], df)
    assert pooled.tests.query("test == 'sources'").p_value.between(0, 1).tolist() == [True]


def test_the_learners_evidence_is_the_mean_over_imputations():
    pooled, parts = pooled_and_parts(versions(), **LEARN, repeats=2)
    assert_rubin(pooled.table, [part.table for part in parts], 299)
    for name, columns in {
        "losses": ["learner", "glm"],
        "calibration": ["mean_score", "share_treated"],
        "splits": ["split", "estimate", "se"],
    }.items():
        mean = np.mean([getattr(part.learning, name)[columns] for part in parts], axis=0)
        close(getattr(pooled.learning, name)[columns], mean)


def test_imputed_values_are_counted_from_the_original():
    original = DATA.assign(m=0, income=DATA.income.mask(ROW < 7))
    settings = QUICK | {"derive": {"both": "age + income"}, "covariates": ["age", "both"]}
    result = analyse(pd.concat([original, *versions()]), imputation_column="m", **settings)
    assert (result.imputation.count, result.imputation.imputed) == (3, {"income": 7})
    missing = [each.missing for each in result.later_baseline.get().variables]
    assert missing == [{"0": 0, "1": 0}, {"0": 7 - DATA.z[:7].sum(), "1": DATA.z[:7].sum()}]
    shuffled = pd.concat([original[::-1], *versions()])
    assert analyse(shuffled, imputation_column="m", **settings).imputation.imputed == {}


@pytest.mark.parametrize(
    ("n", "coded", "count"), [(100, 4, 3), (100, 5, 2), (300, 5, 3), (300, 6, 2)]
)
def test_data_set_0_is_the_original_if_a_code_repeats_in_it_alone(n, coded, count):
    tables = [DATA.assign(m=0, income=DATA.income.mask(coded > ROW, -9)), *versions()[:2]]
    result = analyse(pd.concat(own.head(n) for own in tables), imputation_column="m", **QUICK)
    assert result.imputation.count == count


@pytest.mark.parametrize(("name", "same", "count"), [(".imp", 1, 2), (".imp", 0, 3), ("m", 1, 3)])
def test_a_complete_data_set_0_is_the_original_only_under_mices_name(name, same, count):
    tables = [
        DATA.assign(**{name: m}, income=np.roll(DATA.income, m * (not same))) for m in range(3)
    ]
    assert analyse(pd.concat(tables), imputation_column=name, **QUICK).imputation.count == count


def test_one_of_three_data_sets_with_gaps_is_refused_but_one_of_two_is_not():
    tables = [DATA.assign(m=1, age=DATA.age.mask(ROW == 0)), DATA.assign(m=2), DATA.assign(m=3)]
    settings = QUICK | {"imputation_column": "m", "missing": "drop"}
    assert analyse(pd.concat(tables[:2]), **settings).imputation.count == 2
    with pytest.raises(InputError, match="Where 'm' is 1, 'age' has missing values"):
        analyse(pd.concat(tables), **settings)
    with pytest.raises(InputError, match="two or more whole data sets"):
        analyse(pd.concat(own.head(3) for own in tables), **settings)


def test_subgroups_are_described_by_their_own_weights_and_their_worst_balance():
    settings = QUICK | {"sample_weights": "w", "estimands": ["ATE", "ATT"]}
    result = analyse(DATA, by="g", **settings)
    parts = {level: analyse(rows, **settings) for level, rows in DATA.groupby("g")}
    e = pd.concat(part.propensity for part in parts.values()).sort_index()
    close(result.propensity, e)
    ate = DATA.w / DATA.w.mean() / e.where(DATA.z == 1, 1 - e)
    close(result.weights, np.column_stack([ate, ate * e]))
    for key, arm in (("treated", 1), ("control", 0)):
        w = result.weights[DATA.z == arm]
        close(result.effective_sizes[key], w.sum() ** 2 / (w**2).sum())
        close(result.largest_shares[key], w.max() / w.sum())
    for name, size in (("balance", abs), ("ks", abs), ("variance_ratios", np.log)):
        own = np.array([getattr(part, name) for part in parts.values()])
        worst = np.take_along_axis(own, abs(size(own)).argmax(axis=0)[None], 0)[0]
        close(getattr(result, name), worst)
    for name in ("coefficients", "baseline", "sensitivity", "means"):
        own = getattr(result, name).query("subgroup == 'b'").select_dtypes("number")
        close(own, getattr(parts["b"], name).select_dtypes("number"))
    adjusted = analyse(DATA, **settings | {"covariates": ["age", "income", "g"]})
    assert_same_numbers(result.overall, adjusted)


def test_subgroups_made_from_the_outcome_are_not_adjusted_for():
    result = analyse(DATA, derive={"high": "y > 8"}, by="high", **QUICK)
    assert_same_numbers(result.overall, analyse(DATA, **QUICK))


def test_patients_are_counted_in_the_subgroups_that_have_an_estimate():
    data = DATA.assign(z=DATA.z.mask(DATA.g == "a", 1), y=DATA.y.mask(ROW == 1))
    result = analyse(data, by="g", trim=0.4, missing="drop", **QUICK)
    parts = [analyse(data[data.g == k], trim=0.4, missing="drop", **QUICK) for k in "bc"]
    assert result.excluded == {
        "incomplete": 1,
        "trimmed at 0.4": sum(part.excluded["trimmed at 0.4"] for part in parts),
        "in subgroups with no estimate": 50,
    }
    for name in ("n_treated", "n_control", "n_patients"):
        assert getattr(result, name) == sum(getattr(part, name) for part in parts)
    assert result.subgroups.statuses == {"a": "empty_arm", "b": "ok", "c": "ok"}
    assert list(result.table.status) == ["empty_arm", "ok", "ok"]
    for table in (result.table, result.means, result.sensitivity):
        numbers = table.query("subgroup == 'a'").select_dtypes("number")
        assert len(numbers) and numbers.isna().all(axis=None)
    assert set(result.subgroups.stacked("table").subgroup) == {"b", "c"}


def test_a_subgroup_that_has_both_arms_can_still_fail():
    data = DATA.assign(age=DATA.age + 500 * DATA.z * (DATA.g == "b"))
    result = quietly(weigh, data, "z", ["age"], by="g")
    assert result.subgroups.statuses == {"a": "ok", "b": "not_estimable", "c": "ok"}
    assert warning(result, "Complete separation").startswith("Where g is b: There is no estimate")


def test_only_a_subgroup_with_gaps_is_imputed():
    data = DATA.assign(age=DATA.age.mask((DATA.g == "b") & (ROW < 40)))
    result = analyse(data, by="g", missing="impute", imputations=2, **QUICK)
    assert [bool(part.imputation) for part in result.subgroups.values()] == [False, True, False]
    assert list(result.imputation.information.subgroup) == ["b"]
    assert not result.imputation.supplied
    assert_same_numbers(result.subgroups["a"], analyse(data[data.g == "a"], **QUICK))


@pytest.mark.parametrize("cluster", [None, "own"])
def test_independent_subgroups_are_compared_by_cochrans_q(cluster):
    data = DATA.assign(own=DATA.g + (ROW // 30).astype(str))
    result = analyse(data, by="g", cluster=cluster, **QUICK)
    effects, precision = result.table.estimate, result.table.se**-2
    q = (precision * (effects - np.average(effects, weights=precision)) ** 2).sum()
    p = stats.f.sf(q / 2 * 28 / 29, 2, 28) if cluster else stats.chi2.sf(q, 2)
    test = result.tests.query("test == 'subgroups'")
    close(test[["statistic", "df", "p_value"]], [[q, 2, p]])


class Part:
    def __init__(self, estimate):
        self.table = pd.DataFrame({"estimand": ["ATO", "ATE"], "estimate": estimate, "se": 1.0})
        self.table.attrs["caption"] = "Effects"
        self.plain = self.table.drop(columns="estimand")
        self.curves = self.table if estimate == 1 else None


def test_a_collection_stacks_by_estimand_and_keeps_a_failures_place():
    results = Results("site", {"x": Part(1), "y": Status.EMPTY_ARM, "a": Part(2)})
    table = results.stacked("table", with_failures=True)
    assert list(table) == ["estimand", "site", "estimate", "se"]
    assert list(table.estimand + table.site) == ["ATOx", "ATOy", "ATOa", "ATEx", "ATEy", "ATEa"]
    close(table.estimate, [1, np.nan, 2] * 2)
    assert list(table.index) == list(range(6)) and table.attrs == {"caption": "Effects"}
    assert results.stacked("plain").iloc[:, 0].tolist() == ["x", "x", "a", "a"]
    assert results.stacked("curves") is None and Results("site").stacked("table") is None


def test_counts_that_were_rounded_in_each_subgroup_still_add_up():
    def counted(**arms):
        return SimpleNamespace(arms=arms, excluded={}, treated="t", control="c", n_patients=30)

    sizes = subgroups._counted(counted(c=10, t=20), [counted(c=5, t=10), counted(c=5, t=9)], 2, ())
    assert (sizes["arms"], sizes["excluded"], sizes["n_patients"]) == ({"c": 10, "t": 20}, {}, 30)


def test_the_estimand_that_lacks_most_information_sets_the_number_of_imputations():
    data = DATA.assign(e=np.where(ROW % 2, 0.5, 0.02))
    tables = [data.assign(m=m, y=data.y + m / 5 * data.z * (data.e < 0.5)) for m in (1, 2)]
    settings = {"propensity_scores": "e", "estimands": ["ATO", "ATE"], "imputation_column": "m"}
    result = analyse(pd.concat(tables), **QUICK | settings)
    least, most = result.imputation.information.fraction_missing
    assert most > least + 0.05 and warning(result, f"Up to {most:.0%} of the information")


def test_the_kinds_of_covariates_in_table_one():
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(ROW % 50, unit="D")
    data = DATA.assign(flag=np.where(ROW, ROW % 2, np.nan), score=ROW % 3, day=day)
    result = quietly(weigh, data, "z", ["site"], balance_covariates=["flag", "score", "day"])
    variables = result.later_baseline.get().variables
    assert [each.kind for each in variables] == ["category", "binary", "number", "date"]
    assert variables[1].counts["flag"]["1"] == data.flag[data.z == 1].sum()


@pytest.mark.parametrize(("arms", "bins"), [(2, 40), (3, 40), (8, 80)])
def test_the_scores_are_counted_in_finer_bins_among_many_arms(arms, bins):
    data = DATA.assign(z=ROW % arms)
    result = quietly(weigh, data, "z", ["age"], reference=0, estimands="ATE")
    key, e = ("1", result.propensity["1"]) if arms > 2 else ("treated", result.propensity)
    inside, outside = (
        list(np.histogram(e[own], bins, (0, 1))[0]) for own in (data.z == 1, data.z != 1)
    )
    assert result.score_counts[key] == inside
    assert result.outside_score_counts.get("1") == (outside if arms > 2 else None)
