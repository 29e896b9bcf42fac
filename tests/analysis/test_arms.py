"""What a result says about each arm, for two arms and for several."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from tests import oracle
from tests.stats.several_arms_oracle import X, scores, trial
from tests.support import (
    analyse,
    assert_same_numbers,
    command,
    oracle_data,
    patients,
    text_of,
    warning,
)
from wate_dist import InputError

NAMES = {0: "placebo", 1: "high", 2: "low"}
CODED = trial(600)
DATA = CODED.assign(z=CODED.z.map(NAMES))
ARMS = {"covariates": X, "reference": "placebo"}


def test_the_means_of_two_arms():
    data = patients().eval("y = y > 8")
    result = analyse(data, covariates=["age"], family="binomial", methods="boot1", estimands="ATO")
    plain = oracle_data(data, ["age"], ["age"], family="binomial")
    values, weights = oracle.four_means(plain, oracle.fit(plain), "ATO")
    expected = np.average(values, axis=1, weights=weights).reshape(2, 2).sum(axis=1)
    assert result.means[["arm", "method"]].values.tolist() == [["0", "sand"], ["1", "sand"]]
    np.testing.assert_allclose(result.means.estimate, expected[::-1])
    np.testing.assert_allclose(
        result.means.ci_high - result.means.estimate, 1.959964 * result.means.se, 1e-6
    )
    assert "weighted risk" in repr(result) and f"{expected[0]:.4f}" in repr(result)
    assert f"{100 * expected[0]:.1f}%" in result.to_html()


def test_the_test_of_two_arms_is_the_tables():
    result = analyse(patients().eval("y = y - 2 * z"), scale="ratio")
    np.testing.assert_allclose(result.tests.p_value, result.table.query("method == 'jack'").p_value)


def test_the_layout_of_several():
    result = analyse(DATA, **ARMS, contrasts="pairs", methods="sand")
    assert " ".join(result.table).startswith("estimand arm versus method estimate")
    assert result.table.estimand.unique().tolist() == ["ATE", "ATO", "ATM", "ATEN"]
    pairs = [["high", "placebo"], ["low", "placebo"], ["low", "high"]]
    assert result.table[["arm", "versus"]].head(3).values.tolist() == pairs
    assert result.arms == DATA.z.value_counts().to_dict()
    assert list(result.propensity) == list(result.effective_sizes) == list(NAMES.values())
    np.testing.assert_allclose(result.propensity, scores(CODED), rtol=1e-7)

    w = 1 / scores(CODED)[CODED.index, CODED.z]
    np.testing.assert_allclose(result.weights["ATE"], w, rtol=1e-7)
    by_arm = (DATA[X].T * w).T.groupby(DATA.z).sum().div(pd.Series(w).groupby(DATA.z).sum(), axis=0)
    spread = np.sqrt(DATA.groupby("z")[X].var().mean())
    np.testing.assert_allclose(
        result.balance["ATE"], (by_arm.max() - by_arm.min()) / spread, rtol=1e-6
    )


def test_trimming_keeps_rows_whose_scores_are_all_large_enough():
    kept = scores(CODED).min(axis=1) >= 0.2
    assert 100 < kept.sum() < 550
    assert_same_numbers(analyse(DATA, **ARMS, trim=0.2), analyse(DATA[kept], **ARMS))


@pytest.mark.slow
def test_twenty_arms_from_the_command_line(tmp_path, capsys):
    trial(4000, arms=20).to_csv(tmp_path / "data.csv")
    keys = ["treatment=z", "outcome=y", "covariates=[a,b,c]", "reference=7", "contrasts=pairs"]
    assert (
        command(
            "analyze", f"data={tmp_path}/data.csv", *keys, "estimands=ATO", f"output={tmp_path}"
        )
        == 0
    )
    table = pd.read_csv(tmp_path / "estimates.csv")
    assert (len(table), set(table.status)) == (2 * 190, {"ok"})
    assert pd.read_csv(tmp_path / "tests.csv").df.tolist() == [19]
    assert "The reference is 7" in capsys.readouterr().out
    assert "multinomial logistic regression on a, b and c" in text_of(tmp_path / "report.html")


def test_arms_that_are_nearly_alike_stay_apart():
    for labels in (
        ["1.1", "1.10", "1.2"],
        [f"Metformin {mg} mg twice daily" for mg in (0, 500, 850)],
    ):
        result = analyse(
            CODED.assign(z=np.array(labels)[CODED.z]), covariates=X, reference=labels[0]
        )
        assert list(result.arms) == labels
        assert len({t.get_text() for t in result.plot_overlap().get_yticklabels()}) == 3
        texts = {t.get_text() for t in result.plot_forest("ATO", Figure().subplots()).texts}
        assert all(
            any(f"{label} " in text.replace("\n", " ") for text in texts) for label in labels[1:]
        )
    merged = analyse(
        CODED.assign(z=np.array(["1.1", "1.10", "2"])[CODED.z]), covariates=X, treated=2
    )
    assert warning(merged, "differ only in their zeros")


def test_supplied_scores_of_the_wrong_arm():
    data = patients().assign(e=analyse(patients()).propensity)
    result = analyse(data, propensity_scores="e", reference=1)
    assert warning(result, "taken as the probability of '0', but they are higher in '1'")
    with pytest.raises(InputError, match="whose probability"):
        analyse(data, propensity_scores="e", reference=1, treated=1)


def test_too_few_clusters_for_a_joint_test():
    result = analyse(
        trial(arms=5).assign(id=np.arange(450) % 3), covariates=X, reference=0, cluster="id"
    )
    assert result.tests.p_value.isna().all()
    assert warning(result, "cannot be tested jointly")


def test_warnings_name_the_arm():
    small = DATA.assign(z=DATA.z.mask(DATA.index < 12, "rare"))
    assert warning(analyse(small, **ARMS), "the 'rare' arm's 12 rows count as")
    closed = DATA.assign(site=np.where((DATA.z != "low") & (DATA.index % 4 == 0), "west", "east"))
    result = analyse(closed, **(ARMS | {"covariates": [*X, "site"]}), estimands="ATO")
    assert warning(result, "'west' is absent from the arm 'low'")
    assert warning(result, "practically 0 for the arm 'low'")
    # Those rows have no overlap weight, so the effects are close to those of the others.
    others = analyse(closed[closed.site == "east"], **ARMS, estimands="ATO").table
    np.testing.assert_allclose(result.table.estimate, others.estimate, atol=0.02)
    np.testing.assert_allclose(result.table.se, others.se, rtol=0.05)


@pytest.mark.parametrize(
    ("pattern", "data", "settings"),
    [
        ("but has 3.*as reference", DATA, {"reference": None}),
        ("Did you mean 'placebo'", DATA, {"reference": "placebp"}),
        ("2 to 20 values, but has 21", DATA.assign(z=DATA.index % 21), {"reference": 0}),
        ("ATT needs.*treated", DATA, {"estimands": "ATT"}),
        ("ATC is defined for two arms", DATA, {"estimands": "ATC"}),
        ("Name the first as reference", DATA, {"reference": None, "contrasts": "pairs"}),
        ("the 'lwo' arm of 'z' has 1", DATA.assign(z=DATA.z.mask(DATA.index == 0, "lwo")), {}),
        (
            "arm 'old' is predicted exactly by 'a'",
            DATA.assign(z=DATA.z.mask(DATA.a > 1, "old")),
            {},
        ),
        (
            "arm 'placebo' is predicted exactly by 'a'",
            DATA.assign(a=DATA.a + 20 * (DATA.z == "placebo")),
            {},
        ),
        (
            "arm 'low' are incomplete",
            DATA.assign(y=DATA.y.mask(DATA.z == "low")),
            {"missing": "drop"},
        ),
        (
            "0 in all.*'low' rows",
            DATA.assign(y=(DATA.y > 4) & (DATA.z != "low")),
            {"family": "binomial"},
        ),
        ("'placebo' has no rows once", DATA, {"subset": "z != 'placebo'"}),
        ("above 1/3", DATA, {"trim": 0.4}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(pattern, data, settings):
    with pytest.raises(InputError, match=pattern):
        analyse(data, **(ARMS | settings))


@pytest.mark.parametrize("source", ["ordered", "listed", "labels", "derived"])
def test_arms_keep_their_authors_order(source, tmp_path):
    order, data = ["none", "low", "medium", "high"], patients(600)
    text = data.assign(
        dose=np.array(order)[data.age % 4 * data.z + (1 - data.z) * (data.index % 4)]
    )
    settings = {"treatment": "dose", "reference": "none", "contrasts": "pairs", "estimands": "ATO"}
    expected = analyse(text, **settings, methods="sand")
    data = text.assign(dose=pd.Categorical(text.dose, order, ordered=source == "ordered"))
    if source == "labels":
        data.to_stata(data := tmp_path / "doses.dta")
    if source == "derived":
        data, settings["treatment"] = text, "d"
        settings["derive"] = {"d": f"factor(dose, levels={order})"}
    result = analyse(data, **settings, methods="sand")
    assert list(result.arms) == list(result.means.arm) == list(result.propensity) == order
    assert list(result.table.arm) == ["low", "medium", "high", "medium", "high", "high"]
    means = expected.means.set_index("arm").estimate
    differences = means[result.table.arm].to_numpy() - means[result.table.versus].to_numpy()
    np.testing.assert_allclose(result.table.estimate, differences)
    found, wanted = (r.coefficients.set_index(["arm", "term"]) for r in (result, expected))
    pd.testing.assert_frame_equal(found, wanted.loc[order[1:]])
