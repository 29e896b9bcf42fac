"""A target's rows: their units, their weights and the warnings about them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support import analyse, assert_same_numbers, codes, patients, quietly, warning
from wate_dist import InputError, weigh
from wate_dist.analysis.designs.target_agreement import about_units
from wate_dist.stats.variance.sampling import WithTarget

ROW, OTHER = np.arange(240), np.arange(120)
STUDY = patients(240).assign(ward=ROW // 6, g=ROW % 2, h=ROW // 120, w=1 + ROW % 5)
TARGET = patients(120, 1)[["age", "income"]].assign(g=OTHER % 2, v=10 + 10 * (OTHER % 3))
QUICK = {"covariates": ["age", "income"], "methods": "sand"}
close = np.testing.assert_allclose


def carried(target=TARGET, study=STUDY, **settings):
    return analyse(study, target=target, **QUICK | settings)


def influences(study, target, includes_study):
    """Of the effect in a trial, with a saturated model of one binary covariate."""
    cells = study.groupby(["g", "z"]).y
    effects = cells.mean().unstack().pipe(lambda means: means[1] - means[0])
    population = pd.concat([study.g, target.g]) if includes_study else target.g
    effect, shares = population.map(effects).mean(), population.value_counts(normalize=True)
    own = (2 * study.z - 1) * (study.y - cells.transform("mean")) / cells.transform("size")
    by_mix = [(each.g.map(effects) - effect) / len(population) for each in (study, target)]
    return effect, pd.concat([own * study.g.map(shares) + includes_study * by_mix[0], by_mix[1]])


@pytest.mark.parametrize("population", ["outside", "all"])
@pytest.mark.parametrize(
    "wards",
    [OTHER // 4 + 25, OTHER // 4 + 100, np.where(OTHER < 30, np.nan, OTHER // 4)],
    ids=["some shared", "its own", "some blank"],
)
def test_one_label_is_one_cluster_in_both_tables(wards, population):
    study = STUDY.assign(y=STUDY.y + 3 * STUDY.g * STUDY.z)
    target = TARGET.assign(ward=wards, g=1 * (OTHER < 40))
    settings = {"covariates": ["g"], "cluster": "ward", "target_population": population}
    result = carried(target, study, **settings)
    effect, influence = influences(study, target, population == "all")
    units = np.append(study.ward, np.where(np.isnan(wards), -1 - OTHER, wards))
    close(result.table.estimate, effect)
    close(result.table.se, np.linalg.norm(influence.groupby(units).sum()))
    assert result.n_clusters == 40


@pytest.mark.parametrize(
    ("first", "settings", "apart"),
    [
        (100, {}, True),
        (39, {}, False),
        (100, {"target_population": "all"}, False),
        (100, {"target_population": "all", "strata": "h"}, True),
    ],
)
def test_the_tables_are_resampled_apart_unless_they_are_one_sample(
    first, settings, apart, monkeypatch
):
    seen, draw = set(), WithTarget.draw

    def recorded(self, *arguments, **keywords):
        seen.add(self.study_units)
        return draw(self, *arguments, **keywords)

    monkeypatch.setattr(WithTarget, "draw", recorded)
    target = TARGET.assign(ward=first + OTHER // 4)
    carried(target, cluster="ward", methods="boot1", resamples=4, **settings)
    assert seen == ({40} if apart else set())


@pytest.mark.parametrize(
    "design", [{}, {"cluster": "ward"}, {"cluster": "ward", "strata": "h", "subset": "ward != 3"}]
)
def test_twin_subgroups_that_share_every_cluster_differ_by_a_known_amount(design):
    study = pd.concat([STUDY.assign(g=0), STUDY.assign(g=1, y=2 * STUDY.y)], ignore_index=True)
    target = pd.concat(TARGET.assign(g=g, ward=30 + OTHER // 4, h=1) for g in (0, 1))
    result = carried(target, study, by="g", **design)
    (effect, _), (se, _) = result.table.estimate, result.table.se
    variance = se**2 if design else 5 * se**2  # of 2 a - a, or of 2 a - an independent a
    close(result.tests.query("test == 'subgroups'").statistic, effect**2 / variance)


@pytest.mark.parametrize("population", ["outside", "all"])
def test_each_subgroup_goes_to_its_own_part_of_the_target(population):
    target = TARGET.assign(v=TARGET.v * (1 + 4 * TARGET.g))
    settings = {"target_weights": "v", "sample_weights": "w", "target_population": population}
    result = carried(target, by="g", weighting="ebal", **settings)
    for g, part in enumerate(result.subgroups.values()):
        alone = carried(target[target.g == g], STUDY[STUDY.g == g], weighting="ebal", **settings)
        assert_same_numbers(part, alone)
    sizes = target.v.groupby(target.g).sum() + (population == "all") * STUDY.groupby("g").w.sum()
    totals = result.weights.TATE[STUDY.z == 1].groupby(STUDY.g).sum()
    close(totals / totals.sum(), sizes / sizes.sum())


@pytest.mark.parametrize("population", ["outside", "all"])
def test_balance_is_against_the_weighted_target(population):
    result = carried(target_weights="v", sample_weights="w", target_population=population)
    whole = [TARGET.assign(w=TARGET.v), *[STUDY] * (population == "all")]
    groups = [STUDY[STUDY.z == 0], STUDY[STUDY.z == 1], pd.concat(whole)]
    means = [np.average(own.age, weights=own.w) for own in groups]
    spread = np.sqrt(np.mean([np.cov(own.age, aweights=own.w) for own in groups]))
    gap = max((mean - means[2] for mean in means[:2]), key=abs)
    close(abs(result.balance.unweighted["age"]), abs(gap) / spread)
    rows = result.baseline.query("covariate == 'age'")
    close(rows["mean"].iloc[[0, 1, 2, 5]], [*means, means[2]])


@pytest.mark.parametrize("count", [29, 30])
def test_a_target_with_under_thirty_clusters(count):
    result = carried(TARGET.assign(ward=100 + OTHER % count), cluster="ward")
    assert any("target has only 29 clusters" in text for text in result.warnings) == (count == 29)
    assert "target_without_clusters" not in codes(result)


def test_a_target_lacks_clusters_only_if_the_study_has_real_ones():
    for target in (TARGET, TARGET.assign(ward=1), TARGET.assign(ward=OTHER)):
        assert "target_without_clusters" in codes(carried(target, cluster="ward"))
    quiet = [
        carried(TARGET.assign(ward=OTHER // 2), cluster="ward"),
        carried(TARGET.assign(ward=OTHER % 2), cluster="ward"),
        carried(study=STUDY.assign(ward=ROW), cluster="ward"),
        carried(id="ward"),
        carried(cluster="h", source="h"),
        quietly(weigh, STUDY, "z", ["age"], target=TARGET, cluster="ward"),
    ]
    assert not any("target_without_clusters" in codes(result) for result in quiet)


@pytest.mark.parametrize(
    ("rows", "settings", "warns"),
    [
        *((2, {}, True), (19, {}, True), (20, {}, False), (1, {}, True)),
        (1, {"weighting": "ebal"}, True),
        (1, {"estimator": "hajek"}, True),
        (1, {"weighting": "ebal", "estimator": "hajek"}, False),
    ],
)
def test_a_target_of_few_rows(rows, settings, warns):
    result = carried(pd.DataFrame({"age": 50 + np.arange(rows), "income": 4.0}), **settings)
    assert list(result.diagnostics.code).count("target_of_summaries") == warns


@pytest.mark.parametrize(("copies", "warns"), [(1, True), (39, True), (40, False)])
def test_a_census_is_told_until_it_has_a_thousand_rows(copies, warns):
    cells = list(itertools.product(range(30, 80, 10), range(2, 7)))
    result = carried(pd.DataFrame(cells * copies, columns=["age", "income"]))
    assert ("target_of_summaries" in codes(result)) == warns


WIDE = np.tile(np.linspace(-1, 1, 50), 2)


@pytest.mark.parametrize(
    ("study", "target", "warns"),
    [
        (np.arange(10.0), np.append(np.arange(98) % 10, [10, -1]), False),
        (np.arange(10.0), np.append(np.arange(97) % 10, [10, 10, -1]), True),
        (np.arange(11.0), np.append(np.arange(50) % 10, [11] * 50), False),
        (np.arange(11.0), np.append(np.arange(49) % 10, [11] * 51), True),
        (np.arange(11.0), np.array([50.0, np.nan]), False),
        (np.arange(11.0), np.array([50.0, 60]), True),
        (np.arange(100.0), np.arange(100) / 2.05, False),
        (np.arange(100.0), np.arange(100) / 2.15, True),
        (np.arange(10.0), np.arange(10) / 2.15, False),
        (np.arange(100.0), 49.5 / 2.2 + (np.arange(100) - 49.5) / 4.3, True),
        (np.arange(100.0), 49.5 / 2.2 + (np.arange(100) - 49.5) / 4.5, False),
        (np.arange(100.0), 49.5 / 2.0 + (np.arange(100) - 49.5) / 3, False),
        (WIDE + 0.28, (WIDE + 0.28) / 3, False),
        (WIDE + 0.31, (WIDE + 0.31) / 3, True),
    ],
)
def test_when_a_column_seems_to_be_in_other_units(study, target, warns):
    assert len(list(about_units("x", study, target))) == warns


def test_which_columns_are_compared_in_the_two_tables():
    target = TARGET.assign(income=TARGET.income / 3)
    assert warning(carried(target), "same units and codes").startswith("'income'")
    assert "target_in_other_units" not in codes(carried(target, numeric="income"))
    weighted = carried(TARGET.assign(w=TARGET.v), target_weights="w", sample_weights="w")
    assert "target_in_other_units" not in codes(weighted)


def test_the_targets_own_faults_are_told_as_its_own():
    target = TARGET.assign(age=TARGET.age.mask(OTHER < 3))
    result = carried(target, missing="impute", subset="ward < 39")
    assert warning(result, "Dropped 3 rows").startswith("In the target: ")
    assert "target_without_subset" in codes(result)
    assert_same_numbers(result, carried(target.dropna(), STUDY[STUDY.ward < 39]))
    with pytest.raises(InputError, match=r"^In the target: The data has 3 rows"):
        carried(target)
    coded = carried(TARGET.assign(age=TARGET.age.mask(OTHER < 3, -99)), weighting="ebal")
    assert any(text.startswith("In the target") and "-99" in text for text in coded.warnings)


def test_the_target_is_the_study_only_if_every_covariate_is():
    assert "target_is_study" in codes(carried(STUDY, subset="age > 30"))
    assert "target_is_study" not in codes(carried(STUDY.assign(age=STUDY.age[::-1].to_numpy())))


@pytest.mark.parametrize(("count", "warns"), [(1, False), (2, True), (9, True), (10, False)])
def test_a_source_with_under_ten_clusters(count, warns):
    study = STUDY.assign(ward=np.where(STUDY.h, STUDY.ward, ROW % count))
    result = carried(study=study, cluster="ward", source="h")
    assert any("source '0' has under 10" in text for text in result.warnings) == warns


@pytest.mark.parametrize("method", ["sand", "jack"])
def test_a_sources_effect_is_that_of_its_rows_alone(method):
    result = carried(source="h", methods=method)
    assert list(result.sources.method) == [method] * 2
    for h in (0, 1):
        alone = carried(study=STUDY[STUDY.h == h], methods=method)
        close(result.sources[["estimate", "se"]].iloc[h], alone.table[["estimate", "se"]].iloc[0])
        assert result.records[0].sizes[str(h)] == alone.arms
    assert "h=1" not in result.balance.index


@pytest.mark.parametrize(("treated", "status"), [(1, "empty_arm"), (2, "ok")])
def test_a_source_needs_two_in_each_arm(treated, status):
    study = STUDY.assign(source=np.where(ROW < 20, "small", STUDY.h), z=ROW % 2)
    study["z"] = study.z.mask(ROW < 20, 1 * (treated > ROW))
    result = carried(study=study, source="source", estimator="hajek", randomization="simple")
    assert list(result.sources.status) == ["ok", "ok", status]
    assert list(result.tests.query("test == 'sources'").df) == [treated]


@pytest.mark.parametrize(("cluster", "units"), [("ward", 40), ("source", None)])
def test_the_sources_agree_by_hotellings_test_unless_one_is_a_single_cluster(cluster, units):
    result = carried(study=STUDY.assign(source=ROW // 84), source="source", cluster=cluster)
    test = result.tests.query("test == 'sources'").iloc[0]
    expected = stats.chi2.sf(test.statistic, 2)
    if units:
        expected = stats.f.sf(test.statistic / 2 * (units - 2) / (units - 1), 2, units - 2)
    close(test.p_value, expected)


def test_only_a_fitted_treatment_model_gives_propensity_scores():
    close(carried().propensity, analyse(STUDY, **QUICK).propensity)
    assert carried(randomization="simple", source="h").propensity.isna().all()


def test_the_patients_of_a_source_that_is_one_cluster_are_its_units():
    study = STUDY.assign(ward=STUDY.ward * STUDY.h)
    result = carried(study=study, cluster="ward", source="h")
    apart = study.assign(ward=np.where(study.h, study.ward, 100 + ROW))
    close(result.sources.se, carried(study=apart, cluster="ward", source="h").sources.se)


def test_a_source_that_fails_in_one_imputation_has_no_pooled_effect_or_test():
    study = STUDY.assign(source=np.where(ROW < 20, "small", STUDY.h), z=ROW % 2, m=1)
    data = pd.concat([study, study.assign(m=2, z=study.z * (ROW >= 20))])
    settings = {"estimator": "hajek", "randomization": "simple", "imputation_column": "m"}
    result = carried(study=data, source="source", **settings)
    assert list(result.sources.status) == ["ok", "ok", "empty_arm"]
    assert result.tests.query("test == 'sources'").p_value.isna().tolist() == [True]


def test_the_sources_agreement_is_pooled_over_imputations():
    data = pd.concat([STUDY.assign(m=1), STUDY.assign(m=2, y=STUDY.y + STUDY.h * STUDY.z)])
    parts = [carried(study=own, source="h") for _, own in data.groupby("m")]
    gaps = np.array([part.sources.estimate.diff()[1] for part in parts])
    within = gaps**2 / [part.tests.statistic.iloc[-1] for part in parts]
    pooled = carried(study=data, source="h", imputation_column="m").tests.statistic.iloc[-1]
    close(pooled, gaps.mean() ** 2 / (within.mean() + 1.5 * gaps.var(ddof=1)))


@pytest.mark.parametrize("design", [{}, {"strata": "h"}])
def test_ids_that_repeat_in_the_target_alone(design):
    study, twice = STUDY.assign(key=ROW), pd.concat([TARGET.assign(key=OTHER)] * 2)
    result = carried(twice, study, id="key", weighting="ebal", **design)
    expected = carried(TARGET, study, weighting="ebal", **design)
    close(result.table[["estimate", "se"]], expected.table[["estimate", "se"]])


def test_a_surveys_labels_start_again_in_each_of_the_targets_strata():
    study, target = STUDY.assign(ward=STUDY.ward % 20), TARGET.assign(h=OTHER // 60)
    again, distinct = (
        carried(target.assign(ward=own), study, cluster="ward", strata="h", balance_covariates="g")
        for own in (OTHER // 4 % 15, OTHER // 4)
    )
    assert_same_numbers(again, distinct)
    assert "few_clusters" not in codes(again)


def test_numbers_that_are_categories_match_by_value_in_both_tables():
    study, target = STUDY.assign(k=10 + ROW % 3), TARGET.assign(k=11 + OTHER % 2)
    settings = {"covariates": ["age", "k"], "weighting": "ebal"}
    as_text = (own.assign(k="k" + own.k.astype(str)) for own in (target, study))
    assert_same_numbers(
        carried(target, study, categorical="k", **settings), carried(*as_text, **settings)
    )


@pytest.mark.parametrize("shift", [-200, 200])
@pytest.mark.parametrize("weighting", ["logistic", "ebal"])
def test_a_target_out_of_reach_names_the_covariate_at_fault(shift, weighting):
    with pytest.raises(InputError, match=r"least of all (in|for) 'age'\."):
        carried(TARGET.assign(age=TARGET.age + shift), weighting=weighting)


def test_the_overall_analysis_keeps_every_subgroup_of_the_target():
    assert_same_numbers(carried(by="g").overall, carried(covariates=["age", "income", "g"]))


def test_codes_for_missing_values_apply_to_the_target_too():
    target = TARGET.assign(age=TARGET.age.mask(OTHER < 3, -9))
    study = STUDY.assign(age=STUDY.age.mask(ROW < 2, -9))
    result = carried(target, study, missing="drop", file_options={"na_values": {"age": [-9]}})
    assert_same_numbers(result, carried(TARGET[3:], STUDY[2:]))
    assert (
        len({each.subject for each in result.diagnostic_records if "Dropped" in each.message}) == 2
    )


def test_the_studys_clusters_outrank_an_id_that_repeats_in_the_target():
    study, twice = STUDY.assign(key=ROW), pd.concat([TARGET.assign(key=OTHER)] * 2)
    result = carried(twice, study, id="key", cluster="ward", strata="h")
    assert result.n_clusters == 40 and warning(result, "target has no clusters in 'ward'")
    few = carried(twice, study.assign(ward=ROW // 12), id="key", cluster="ward")
    assert warning(few, "only 20 clusters in 'ward'")


def test_a_target_within_each_range_but_outside_their_combinations_names_both():
    study = STUDY.assign(near=STUDY.age + np.cos(ROW))
    target = TARGET.assign(near=TARGET.age + 10)
    with pytest.raises(InputError, match=r"least of all for '(age|near)', '(age|near)'\."):
        carried(target, study, covariates=["age", "income", "near"], weighting="ebal")


def about_the_target(result):
    return result.methods_text().partition("The target population was represented by ")[2]


def test_the_text_counts_the_targets_rows_its_clusters_and_those_left_out():
    target = TARGET.assign(ward=OTHER // 4, age=TARGET.age.mask(OTHER < 3))
    text = about_the_target(carried(target, cluster="ward", missing="drop", unit="patients"))
    assert text.startswith("117 patients outside the study")
    assert "we left out 3 with a missing value" in text and "They lay in 30 clusters" in text


def test_a_target_of_repeated_patients_is_not_said_to_lie_in_clusters():
    study, target = STUDY.assign(key=ROW // 2, z=ROW // 2 % 2), TARGET.assign(key=OTHER // 3)
    text = about_the_target(carried(target, study, id="key", unit="patients"))
    assert text.startswith("120 records of 40 patients outside") and "They lay" not in text
    alone = about_the_target(carried(TARGET, study, id="key", unit="patients"))
    assert alone.startswith("120 patients outside") and "independent of each other" in alone


def test_weights_alone_say_nothing_of_the_targets_independence():
    design = quietly(weigh, STUDY, "z", ["age"], target=TARGET, cluster="ward")
    assert "independent of each other" not in design.methods_text()


def test_a_target_without_the_clusters_is_like_one_with_a_cluster_for_each_row():
    own = TARGET.assign(ward=1000 + np.minimum(OTHER, 118))
    apart, nearly = (carried(each, cluster="ward").table.se for each in (TARGET, own))
    close(apart, nearly, rtol=0.01)


def test_ids_that_repeat_in_neither_table_change_nothing():
    result = carried(TARGET.assign(key=OTHER), STUDY.assign(key=ROW), id="key")
    assert result.n_clusters is None
    assert_same_numbers(result, carried())


def test_a_missing_code_of_a_column_that_only_the_study_has():
    study = STUDY.assign(y=STUDY.y.mask(ROW < 2, -99))
    target = TARGET.assign(age=TARGET.age.mask(OTHER < 3, 999))
    result = carried(
        target, study, file_options={"na_values": {"y": [-99], "age": [999]}}, missing="drop"
    )
    assert_same_numbers(result, carried(TARGET[3:], STUDY[2:]))


def test_a_doubt_about_units_gives_each_table_its_own_figure():
    ours, theirs = STUDY.income.to_numpy(), 3 * TARGET.income.to_numpy()
    (expected,) = about_units("income", ours, theirs)
    result = carried(TARGET.assign(income=theirs), participation="age", estimator="hajek")
    assert expected.message in result.warnings


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"target_population": "study"}, "target_population"),
        ({"target_weights": "v", "target": TARGET.assign(v="a")}, "weight"),
    ],
)
def test_what_a_target_refuses(settings, words):
    with pytest.raises(InputError, match=words):
        carried(**settings)


def test_heavy_weights_in_a_third_arm_are_told():
    study = STUDY.assign(z=ROW % 3, w=np.where(ROW == 1, 200, 1))
    result = carried(study=study, reference=1, sample_weights="w", randomization="simple")
    assert "few_effective_units" in codes(result)
