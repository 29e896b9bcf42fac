"""Each limit of a warning or a refusal, from just under it and just over it."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from tests.support import analyse, codes, patients, quietly, warning
from wate_dist import InputError, weigh

DATA = patients(420)
ROW = np.arange(420)
QUICK = {"estimands": "ATE", "methods": "sand", "covariates": ["age", "income"]}
TRIAL = {"randomization": "simple", "covariates": [], "estimator": "hajek", "methods": "sand"}


def quick(data, **settings):
    return analyse(data, **QUICK | settings)


def weighed(data, covariates=("age", "income"), **settings):
    return quietly(weigh, data, "z", list(covariates), **{"estimands": "ATE"} | settings)


def standard(n):
    x = np.linspace(-1, 1, n)
    return x / x.std(ddof=1)


@pytest.mark.parametrize("role", ["cluster", "id"])
@pytest.mark.parametrize("count", [29, 30])
def test_under_thirty_clusters_are_few(role, count):
    result = quick(DATA.assign(unit=ROW % count), **{role: "unit"})
    assert ("few_clusters" in codes(result)) == (count == 29)
    assert result.n_clusters == count


def test_few_clusters_are_left_to_a_surveys_degrees_of_freedom():
    data = DATA.assign(unit=ROW % 24, h=ROW % 2)
    assert "few_clusters" not in codes(quick(data, cluster="unit", strata="h"))
    assert "Prefer jack" in warning(quick(data, cluster="unit"), "only 24 clusters")
    assert "jack" not in warning(quick(data, cluster="unit", learner="glm"), "only 24 clusters")


@pytest.mark.parametrize(
    ("design", "rows_each", "least"),
    [({}, 1, 20), ({"cluster": "unit"}, 5, 20), ({"strata": "h"}, 1, 10)],
)
@pytest.mark.parametrize("arm", [0, 1])
def test_the_fewest_effective_units_in_an_arm(design, rows_each, least, arm):
    data = DATA.assign(unit=ROW // rows_each, h=ROW % 2)
    few, enough = (
        analyse(data.assign(z=(data.unit < count) == arm), **TRIAL, **design)
        for count in (least - 1, least)
    )
    name, unit = ["control", "treated"][arm], "cluster" if rows_each > 1 else "row"
    assert f"under {least} " in warning(few, f"{name} arm's {least - 1} {unit}s count as")
    assert "few_effective_units" not in codes(enough)


def test_the_smallest_effective_size_is_told_with_the_estimands_that_fall_short():
    data = DATA.assign(z=ROW < 21, e=np.where(ROW < 3, 0.1, 0.5))
    result = weighed(data, propensity_scores="e", estimands=["ATT", "ATC", "ATE"])
    smallest = (3 * 9 + 18) ** 2 / (3 * 81 + 18)
    assert warning(result, f"21 rows count as {smallest:.1f} (ATC, ATE)")


@pytest.mark.parametrize(("weight", "warns"), [(25.8, False), (26.5, True)])
@pytest.mark.parametrize("arm", [0, 1])
def test_weights_are_extreme_if_an_arm_counts_as_under_a_fifth(weight, warns, arm):
    own = np.where(ROW == 0, 0.5 / weight, 0.5)  # the effective size is 20.4, or 19.7
    data = DATA.assign(z=(ROW < 100) == arm, e=own if arm else 1 - own)
    result = weighed(data, propensity_scores="e", estimands=["ATO", "ATE"])
    told = f"under ATE the 100 {['control', 'treated'][arm]} rows count as 20."
    assert any(told in text for text in result.warnings) == warns
    assert ("extreme_weights" in codes(result)) == warns


def test_uneven_sample_weights_alone_are_not_extreme():
    data = DATA.assign(w=np.where(ROW < 4, 200, 1), e=0.5)
    assert "extreme_weights" not in codes(weighed(data, propensity_scores="e", sample_weights="w"))


@pytest.mark.parametrize(
    ("estimand", "near", "warns"),
    [("ATE", 1, True), ("ATT", 1, True), ("ATT", 0, False), ("ATC", 0, True), ("ATO", 1, False)],
)
def test_extreme_scores_matter_only_where_weights_are_unbounded(estimand, near, warns):
    edge = DATA.index.isin(DATA.index[DATA.z == near][:22])
    data = DATA.assign(e=np.where(edge, abs(near - 0.019), 0.5))
    result = weighed(data, propensity_scores="e", estimands=estimand)
    told = f"{estimand} covers 22 rows with scores within 0.02 of {near}"
    assert any(told in text for text in result.warnings) == warns


@pytest.mark.parametrize(("count", "warns"), [(2, True), (3, False)])
def test_among_three_arms_a_score_is_extreme_under_two_thirds_of_a_fiftieth(count, warns):
    sizes = {(0, "a"): 10, (0, "b"): 10, (0, "c"): 3, (1, "a"): 70, (1, "b"): 80, (1, "c"): count}
    data = pd.DataFrame([key for key, n in sizes.items() for _ in range(n)], columns=["x", "z"])
    result = weighed(data, ["x"], reference="a")  # 2 in 152 is under 0.0133, and 3 in 153 is not
    told = "covers 152 rows with scores under 0.013 for 'c'"
    assert any(told in text for text in result.warnings) == warns
    assert ("extreme_weights" in codes(result)) == warns


def test_trimming_matters_beyond_one_patient_for_twenty_who_remain():
    e = weighed(DATA).propensity
    nearest = np.sort(np.minimum(e, 1 - e))
    few, many = (float(nearest[count - 1 : count + 1].mean()) for count in (20, 21))
    kept, cut = quick(DATA, trim=few), quick(DATA, trim=many)
    assert (kept.n_patients, cut.n_patients) == (400, 399)
    assert "trimming_ignored" in codes(cut) - codes(kept)
    assert "trimming_ignored" not in codes(weighed(DATA, trim=many))
    assert "trimming_ignored" not in codes(
        quick(DATA.assign(e=e), propensity_scores="e", trim=many)
    )
    assert "trimming_ignored" in codes(quick(DATA, trim=0.4, learner="glm"))


def test_a_score_on_the_limit_is_not_trimmed():
    e = np.append([0.1, 0.9, 0.099, 0.901], np.full(416, 0.5))
    result = weighed(DATA.assign(e=e), propensity_scores="e", trim=0.1)
    assert list(np.flatnonzero(result.weights.ATE.isna())) == [2, 3]
    with pytest.raises(InputError, match="above 1/4"):
        weighed(DATA.assign(z=ROW % 4), reference=0, trim=0.25)


@pytest.mark.parametrize(("errors", "warns"), [(2.9, False), (3.1, True), (-3.1, False)])
def test_scores_are_reversed_if_three_errors_higher_among_the_controls(errors, warns):
    z, noise = ROW < 140, np.where(ROW % 2, 0.1, -0.1)

    def scores(gap):
        return 1 / 3 + noise - gap * (z - 1 / 3)

    gap = brentq(lambda g: g - errors * scores(g).std() * np.sqrt(1 / 140 + 1 / 280), -0.1, 0.1)
    result = weighed(DATA.assign(z=z, e=scores(gap)), propensity_scores="e")
    assert ("scores_reversed" in codes(result)) == warns


@pytest.mark.parametrize(
    ("n", "odds", "warns"),
    [
        *((4000, 1.19, False), (4000, 1.21, True), (4000, 1 / 1.21, True)),
        *((400, 0.5975 / 0.4025, False), (400, 0.6025 / 0.3975, True)),  # 3.9 and 4.1 errors
    ],
)
def test_scores_are_miscalibrated_if_both_far_off_and_beyond_chance(n, odds, warns):
    data = pd.DataFrame({"z": np.arange(n) % 2, "x": standard(n), "e": odds / (1 + odds)})
    assert ("scores_miscalibrated" in codes(weighed(data, ["x"], propensity_scores="e"))) == warns


def test_scores_are_judged_under_the_sample_weights():
    data = DATA.assign(z=ROW % 2, w=1 + 2 * (ROW % 2))
    right, wrong = (
        weighed(data.assign(e=e), propensity_scores="e", sample_weights="w") for e in (0.75, 0.5)
    )
    assert "scores_miscalibrated" not in codes(right)
    assert warning(wrong, "average 0.50, but 75% are in the arm '1'")


@pytest.mark.parametrize(
    ("sizes", "limit"),
    [((1200, 1200), 0.1), ((100, 1000), 0.2), ((30, 30), 0.25), ((1000, 150, 300), 0.2)],
)
def test_imbalance_is_twice_its_chance_size_between_a_tenth_and_a_quarter(sizes, limit):
    z = np.repeat(np.arange(len(sizes)), sizes)
    x = np.concatenate([standard(n) for n in sizes])
    over = x - (limit + 0.006) * (z == 1)
    data = pd.DataFrame({"z": z, "under": x + (limit + 0.004) * (z == 1), "over": over})
    result = weighed(
        data.assign(far=x + 0.5 * (z == 1)), ["under", "over", "far"], propensity="1", reference=0
    )
    assert warning(result, f"for 'far' (0.50), 'over' ({limit + 0.01:.2f}) under ATE.")


def test_imbalance_is_not_told_where_the_arms_may_differ():
    data = DATA.assign(age=DATA.age + 20 * DATA.z)
    assert "imbalance" not in codes(quick(data, randomization="simple"))
    assert "imbalance" not in codes(weighed(data, propensity="income", estimands="OWATT"))
    assert "imbalance" in codes(weighed(data, propensity="income", estimands="ATT"))


@pytest.mark.parametrize("resamples", [49, 50])
def test_under_fifty_resamples_are_few(resamples):
    result = quick(DATA, methods=["sand", "boot1"], resamples=resamples)
    assert ("few_resamples" in codes(result)) == (resamples == 49)
    assert codes(quick(DATA, resamples=resamples)) == {"unused_setting"}


@pytest.mark.parametrize(
    ("settings", "subjects"),
    [
        ({}, set()),
        ({"estimands": ["ATE", "ATT"]}, {""}),
        ({"estimands": "ATT", "methods": "boot1"}, set()),
        ({"estimator": "hajek"}, {"boot2"}),
        ({"estimator": "hajek", "methods": "boot1"}, set()),
        ({"estimator": "hajek", "estimands": "ATT", "propensity_scores": "e"}, set()),
        ({"estimator": "hajek", "propensity_scores": "e", "censoring_model": "age"}, {"boot2"}),
    ],
    ids=str,
)
def test_when_holding_the_weights_fixed_misleads(settings, subjects):
    data = DATA.assign(e=0.5, y=DATA.y.mask((ROW % 9 == 0) & ("censoring_model" in settings)))
    result = quick(data, **{"methods": "boot2", "resamples": 10} | settings)
    told = [each for each in result.diagnostic_records if each.code == "fixed_weights_method"]
    assert {each.subject for each in told} == subjects


@pytest.mark.parametrize(("moved", "sign", "warns"), [(0.48, 1, False), (0.52, -1, True)])
def test_skew_is_told_once_a_limit_moves_by_half_a_standard_error(moved, sign, warns):
    def with_outlier(size):
        data = DATA.assign(z=ROW % 2, y=np.where(ROW == 1, sign * size, np.cos(ROW)))
        return analyse(data, **TRIAL | {"methods": ["jack", "jack_skew"]})

    def excess(size):
        table = with_outlier(size).table
        jack, skew = table[["ci_low", "ci_high"]].to_numpy()
        return np.abs(skew - jack).max() / table.se[0] - moved

    assert ("skewed_estimate" in codes(with_outlier(brentq(excess, 5, 25, xtol=0.02)))) == warns


@pytest.mark.parametrize(("share", "warns"), [(0.033, False), (0.037, True)])
def test_imputations_must_outnumber_the_percentage_of_missing_information(share, warns):
    shifts = standard(4) * analyse(DATA, **TRIAL).table.se[0] * np.sqrt(share / (1 - share) / 1.25)
    data = pd.concat(DATA.assign(m=m, y=DATA.y + d * DATA.z) for m, d in enumerate(shifts, 1))
    result = analyse(data, imputation_column="m", **TRIAL)
    fraction = result.imputation.information.fraction_missing[0]
    assert 0.035 < fraction < 0.045 and (fraction > 0.04) == warns
    assert ("few_imputations" in codes(result)) == warns
    assert any("Use 10 or more" in text for text in result.warnings) == warns


@pytest.mark.parametrize(
    ("size", "blank", "warns"), [(19, 19, False), (20, 20, True), (21, 20, False)]
)
def test_a_covariate_that_twenty_of_a_group_all_lack(size, blank, warns):
    data = DATA.assign(h=np.where(size > ROW, "a", "b"), age=DATA.age.mask(blank > ROW))
    result = weighed(data, missing="impute", imputations=2, strata="h")
    assert any("everyone whose 'h' is 'a'" in text for text in result.warnings) == warns


def test_an_arm_needs_five_donors():
    def imputed(donors):
        lacks = DATA.index.isin(DATA.index[DATA.z == 1][donors:])
        return weighed(DATA.assign(age=DATA.age.mask(lacks)), missing="impute", imputations=2)

    assert imputed(5).imputation.imputed == {"age": DATA.z.sum() - 5}
    with pytest.raises(InputError, match=r"^'age' cannot be imputed: the treated arm has 4"):
        imputed(4)


@pytest.mark.parametrize(
    ("role", "n", "levels", "warns"),
    [
        *(("strata", 120, 20, False), ("strata", 120, 21, True)),
        *(("auxiliary", 240, 50, False), ("auxiliary", 240, 51, True)),
    ],
)
def test_a_predictor_of_missing_values_needs_three_rows_a_level(role, n, levels, warns):
    data = DATA.assign(z=ROW % 2, h=ROW // 2 % levels, age=DATA.age.mask(ROW < 4)).head(n)
    result = weighed(data, missing="impute", imputations=2, categorical="h", **{role: "h"})
    assert ("imputation_leaves_out" in codes(result)) == warns


def test_fifty_categories_can_be_imputed():
    def imputed(levels):
        data = DATA.assign(z=ROW % 2, h=np.where(ROW == 0, np.nan, ROW // 2 % levels))
        return weighed(data, ["h"], categorical="h", missing="impute", imputations=2)

    assert imputed(50).imputation.imputed == {"h": 1}
    with pytest.raises(InputError, match="51 categories, too many"):
        imputed(51)


@pytest.mark.parametrize("levels", [50, 51])
def test_over_fifty_labels_are_counted_and_not_listed(levels):
    data = DATA.assign(h=ROW % levels, unit=[f"u{row % 40}" for row in ROW])
    result = weighed(data, balance_covariates="h", categorical="h", cluster="unit")
    values = result.data_summary.set_index("column")["values"]
    assert values["unit"] == "40 different values"
    assert (values["h"] == f"{levels} different values") == (levels == 51)
    assert ("h=0" in set(result.baseline.covariate)) == (levels == 50)


@pytest.mark.parametrize("levels", [1, 51])
def test_the_number_of_subgroups(levels):
    with pytest.raises(InputError, match=f"2 to 50 values, but has {levels}"):
        weighed(DATA.assign(g=ROW % levels), by="g")


@pytest.mark.parametrize(("size", "gap", "warns"), [(5, 1, True), (4, 1, False), (5, 0, False)])
def test_subgroups_of_five_whose_outcomes_do_not_overlap(size, gap, warns):
    y = np.where(size > ROW, 20 + gap + ROW, DATA.y.mask(ROW == 99, 20))
    result = quick(DATA.assign(y=y, g=size > ROW), by="g")
    assert ("subgroups_from_outcome" in codes(result)) == warns


def test_an_arm_needs_two_rows_and_a_survey_one_degree_of_freedom():
    assert analyse(DATA.assign(z=ROW < 2), **TRIAL).n_treated == 2
    with pytest.raises(InputError, match="has 1, not enough for a variance"):
        analyse(DATA.assign(z=ROW < 1), **TRIAL)
    with pytest.raises(InputError, match="has 1, not enough for a variance"):
        analyse(DATA.assign(z=ROW >= 1), **TRIAL)
    data, survey = DATA.assign(unit=ROW % 4, h=ROW % 2), {"cluster": "unit", "strata": "h"}
    row = quick(data, subset="unit < 3", **survey).table.iloc[0]
    assert (row.ci_high - row.estimate) / row.se == pytest.approx(12.7062, 1e-5)
    with pytest.raises(InputError, match="no degrees of freedom"):
        quick(data, subset="unit < 2", **survey)


@pytest.mark.parametrize(("treated", "words"), [(3, "Too few rows"), (4, "exactly by 'age', so")])
@pytest.mark.parametrize("sign", [1, -1])
def test_separation_is_put_down_to_chance_in_a_tiny_arm(treated, words, sign):
    with pytest.raises(InputError, match=words):
        weighed(DATA.assign(z=treated > ROW, age=DATA.age + sign * 200 * (treated > ROW)))


def blocks(*strata, **settings):
    """A trial from each stratum's counts, by arm."""
    rows = [(h, arm) for h, own in enumerate(strata) for arm, n in enumerate(own) for _ in range(n)]
    data = pd.DataFrame(rows, columns=["h", "z"]).assign(
        y=lambda d: np.cos(d.groupby("z").cumcount()) + d.h * d.z
    )
    return analyse(data, **TRIAL | {"randomization": "blocks", "strata": "h"} | settings)


@pytest.mark.parametrize(("pairs", "warns"), [(10, False), (11, True)])
def test_over_a_quarter_of_a_trial_in_small_strata(pairs, warns):
    result = blocks((30, 30), *[(1, 1)] * pairs)
    assert any("The strata of 27% of" in text for text in result.warnings) == warns
    assert ("small_strata" in codes(result)) == warns


@pytest.mark.parametrize(
    ("half", "excess", "warns"),
    [(50, 3, False), (50, 4, True), (10, 2, False), (10, 3, True), (260, 6, False), (260, 7, True)],
)
def test_blocks_allow_an_unfinished_block_and_a_tenth_lost(half, excess, warns):
    assert (8 * excess**2 / (6 + 0.2 * half) > 6.635) == warns  # chi-square's last percentile
    result = blocks((half + excess, half - excess), (half - excess, half + excess))
    assert ("unequal_allocation" in codes(result)) == warns


@pytest.mark.parametrize(
    ("third", "was_randomized"),
    [
        ([2] * 9 + [1], True),
        ([2] * 8 + [1] * 2, False),
        ([2] * 5 + [30] * 5, False),
    ],
)
def test_an_arm_that_is_left_out_was_in_the_blocks_if_it_is_all_but_everywhere(
    third, was_randomized
):
    result = blocks(*((4, 4, n) for n in third), subset="z < 2")
    without = blocks(*[(4, 4)] * 10)
    assert (result.table.se[0] != pytest.approx(without.table.se[0], 1e-9)) == was_randomized
    assert "unequal_allocation" not in codes(result)


def test_only_a_bootstrap_ignores_the_blocks():
    assert "bootstrap_ignores_blocks" not in codes(blocks((30, 30), methods=["sand", "jack"]))
    result = blocks((30, 30), methods=["sand", "boot1"], resamples=10)
    assert warning(result, "does not allow for the blocks").startswith("boot1 does")


@pytest.mark.parametrize(("least", "was_randomized"), [(1, True), (2, False)])
def test_only_strata_with_two_in_each_analysed_arm_show_whether_a_third_is_everywhere(
    least, was_randomized
):
    strata = [(4, 4, 4)] * 4 + [(4, least, 0)] * 2
    result, without = blocks(*strata, subset="z < 2"), blocks(*(own[:2] for own in strata))
    assert (result.table.se[0] != pytest.approx(without.table.se[0], 1e-9)) == was_randomized


@pytest.mark.parametrize(
    ("treated", "warns"),
    [([[10, 0], [0, 40]], False), ([[10, 40], [40, 10]], False), ([[10, 40], [10, 40]], True)],
    ids=["a ratio for each source", "blocks across the sources", "neither"],
)
def test_blocks_may_run_within_sources_or_across_them(treated, warns):
    cells = [(s, h, n) for s, own in enumerate(treated) for h, n in enumerate(own) if n]
    rows = [(s, h, 1 * (i < n)) for s, h, n in cells for i in range(50)]
    data = DATA.head(len(rows)).assign(**pd.DataFrame(rows, columns=["s", "h", "z"]))
    design = {"randomization": "blocks", "strata": "h", "source": "s", "target": patients(60, 1)}
    assert ("unequal_allocation" in codes(quick(data, **design, estimands=None))) == warns


def test_rows_with_no_arm_or_no_stratum_were_not_randomized():
    data = DATA.assign(z=ROW % 2, h=ROW // 140)
    design = TRIAL | {"randomization": "blocks", "strata": "h", "missing": "drop"}
    gaps = data.assign(z=data.z.mask(ROW % 7 == 0), h=data.h.mask(ROW % 5 == 0))
    assert analyse(gaps, **design).table.equals(analyse(gaps.dropna(), **design).table)
    with pytest.raises(InputError, match="randomized whole"):
        analyse(data.assign(ward=np.maximum(ROW, 1)), cluster="ward", **design)
    pairs = {"randomization": "blocks", "strata": "h"}
    assert "small_strata" not in codes(weighed(data.assign(h=ROW // 2), **pairs))


def test_skew_names_the_one_contrast_that_it_moves_with_its_corrected_interval():
    data = DATA.assign(z=ROW % 3, y=np.where(ROW == 1, 60, np.cos(ROW)))
    settings = TRIAL | {"reference": 0}
    told = warning(analyse(data, **settings | {"methods": "jack"}), "Corrected for that")
    row = analyse(data, **settings | {"methods": "jack_skew"}).table.iloc[0]
    assert f"is: ATE (1 versus 0) {row.ci_low:.3f} to {row.ci_high:.3f}. Add jack_skew" in told


def test_one_subgroup_apart_from_two_that_overlap_is_not_made_from_the_outcome():
    data = DATA.assign(g=ROW % 3, y=DATA.y + 100 * (ROW % 3 == 0))
    assert "subgroups_from_outcome" not in codes(quick(data, by="g"))


def test_two_tiers_of_codes_are_both_found():
    data = DATA.assign(age=np.select([ROW < 12, ROW < 24], [9998, 500], DATA["age"]))
    assert "500" in warning(quick(data), "9998")


def test_one_row_with_an_extreme_score_is_one_row():
    data = patients().assign(e=np.where(np.arange(400) < 399, 0.5, 0.999))
    result = analyse(data[385:], propensity_scores="e", estimands="ATE", estimator="hajek")
    assert "ATE covers 1 row with" in warning(result, "Extreme weights")
