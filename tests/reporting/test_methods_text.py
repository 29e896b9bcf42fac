"""The methods text states what was done, and not what was asked."""

import re

import numpy as np
import pytest

from tests.support import analyse, followed, patients, survive
from wate_dist.settings import KEYS

DATA = patients()


def test_a_plain_analysis():
    result = analyse(DATA, estimands=["ATT", "ATO"], methods=["jack", "boot1"])
    text, page = result.methods_text(), result.to_html()
    for words in (
        f"the treated group (z = 1; n = {DATA.z.sum()})",
        "in the treated group (ATT) and in the overlap population (ATO)",
        "by logistic regression on age, income and site as 3 categories.",
        "a linear regression on age, income and site as 3 categories, fitted in each group",
        "came from a one-step approximate jackknife",
        "the standard bootstrap (the standard deviation of 200 resamples)",
        "95% Wald intervals",
    ):
        assert words in text and words in page


@pytest.mark.parametrize(
    "run",
    [
        lambda: analyse(DATA, methods="all", resamples=20, trim=0.3, cluster="age"),
        lambda: analyse(DATA.mask(DATA.isin([33])), missing="impute", imputations=2, by="site"),
        lambda: survive(followed(), censoring_model="age"),
    ],
)
def test_it_names_no_setting_and_cites_each_reference_in_order(run):
    text, _, references = run().methods_text().rpartition("\n\n")
    assert not [key for key in KEYS if "_" in key and key in text]
    assert not re.search(r"\b(sand|jack|boot1|rows?)\b", text)
    cited = [int(n) for group in re.findall(r"\[([\d, ]+)\]", text) for n in group.split(",")]
    assert list(dict.fromkeys(cited)) == list(range(1, len(references.splitlines()) + 1))


def test_only_the_terms_and_derived_columns_that_were_used():
    data = DATA.assign(
        months=12 * DATA.age, site=DATA.site.mask(DATA.index == DATA.z.idxmax(), "x")
    )
    text = analyse(
        data,
        covariates=["age", "months", "site", "root"],
        propensity="age + months + log(income)",
        derive={"root": "sqrt(income)", "spare": "2 * age"},
    ).methods_text()
    assert "logistic regression on age and the natural logarithm of income." in text
    assert "linear regression on age, site as 4 categories and root, fitted in each" in text
    assert "control arm's outcome model left out part of site" in text
    assert "root as the square root of income" in text
    assert "months" not in text
    assert "spare" not in text


def test_every_excluded_participant_is_counted():
    row = DATA.index
    data = DATA.assign(k=np.where(row < 2, np.nan, row), y=DATA.y.mask(row == 20), w=row % 50 > 0)
    result = analyse(data, subset="k >= 9", missing="drop", sample_weights="w", trim=0.4)
    trimmed = 400 - 2 - 7 - 1 - 7 - result.n_treated - result.n_control
    assert (
        "Of 400 participants, we left out 2 whose eligibility was unknown, 7 who were not "
        "eligible, 7 with a sampling weight of zero, 1 with a missing value and "
        f"{trimmed} with a propensity score outside the range 0.4 to 0.6."
    ) in result.methods_text()
    assert "outside the range" not in analyse(DATA, trim=0.001).methods_text()


def test_failed_bootstraps():
    def with_events(count):
        data = DATA.assign(y=DATA.index.isin(DATA.groupby("z").head(count).index))
        settings = {"family": "binomial", "methods": ["boot2", "sand"], "resamples": 1000}
        return analyse(data, outcome_model="1", estimands="ATE", **settings)

    assert "bootstrap" not in with_events(1).methods_text()
    partly = with_events(2)
    failed = int(next(w for w in partly.warnings if "were left out" in w).split()[1])
    assert f"the {1000 - failed} or more of 1,000 resamples that" in partly.methods_text()
