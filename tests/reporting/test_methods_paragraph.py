"""The methods paragraph states what was done, and not what was asked."""

import numpy as np

from tests.support import analyse, patients
from wate_dist.reporting.methods_paragraph import methods_paragraph

DATA = patients()


def test_a_plain_analysis():
    result = analyse(DATA, estimands=["ATT", "ATO"], methods=["jack", "boot1"])
    assert methods_paragraph(result) == (
        f"We compared {DATA.z.sum()} treated rows (z = 1) with {(1 - DATA.z).sum()} controls "
        "(z = 0) on y. Propensity scores came from a logistic regression on age, income and site. "
        "We estimated ATT and ATO on the difference scale by the augmented weighting estimator, "
        "with a linear regression on age, income and site in each arm. Standard errors came from "
        "a one-step approximate jackknife and the standard bootstrap (standard deviation of 200 "
        "resamples). Intervals are 95% Wald intervals. The methods follow Li, Morgan and "
        "Zaslavsky (2018) for the weights; Mao, Li and Greene (2019) for augmentation; Li, Liu, "
        "Zhou, Liu, Fu and Matsouaka (2025) for the standard errors; Efron (1982) for the "
        "jackknife; VanderWeele and Ding (2017) for E-values."
    )
    assert methods_paragraph(result) in result.to_html()


def test_only_the_terms_and_derived_columns_that_were_used():
    data = DATA.assign(
        months=12 * DATA.age, site=DATA.site.mask(DATA.index == DATA.z.idxmax(), "x")
    )
    text = methods_paragraph(
        analyse(
            data,
            covariates=["age", "months", "site", "root"],
            propensity="age + months + log(income)",
            derive={"root": "sqrt(income)", "spare": "2 * age"},
        )
    )
    assert "logistic regression on age and log(income)." in text
    assert "linear regression on age, site and root in each arm" in text
    assert "control arm's outcome model left out site=x" in text
    assert "root was computed as sqrt(income)" in text
    assert "months" not in text
    assert "spare" not in text


def test_every_excluded_row_is_counted():
    row = DATA.index
    data = DATA.assign(k=np.where(row < 2, np.nan, row), y=DATA.y.mask(row == 20), w=row % 50 > 0)
    result = analyse(data, subset="k >= 9", missing="drop", sample_weights="w", trim=0.4)
    trimmed = 400 - 2 - 7 - 1 - 7 - result.n_treated - result.n_control
    assert (
        "Of 400 rows, we left out 2 for which k >= 9 could not be decided, 7 that did not meet "
        "k >= 9, 1 with missing values, 7 with a sample weight of zero and "
        f"{trimmed} with a score outside [0.4, 0.6]."
    ) in methods_paragraph(result)
    assert "trimm" not in methods_paragraph(analyse(DATA, trim=0.001))


def test_failed_bootstraps():
    def with_events(count):
        data = DATA.assign(y=DATA.index.isin(DATA.groupby("z").head(count).index))
        settings = {"family": "binomial", "methods": ["boot2", "sand"], "resamples": 1000}
        return analyse(data, outcome_model="1", estimands="ATE", **settings)

    assert "came from the sandwich estimator." in methods_paragraph(with_events(1))
    partly = with_events(2)
    failed = int(next(w for w in partly.warnings if "were left out" in w).split()[1])
    assert f"the {1000 - failed} or more of 1,000 resamples that" in methods_paragraph(partly)
