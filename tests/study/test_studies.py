"""Scenarios, their truths, and the summary of their replicates."""

import json

import numpy as np
import pandas as pd
import pytest

import wate_dist
from tests import oracle
from tests.support import KEYS, ROOT, X, command, oracle_data, patients, real_file, rows_of, text_of
from wate_dist.stats.scales import SCALES
from wate_dist.study import comparison
from wate_dist.study.measures import MEASURES, Figures, measure

pytestmark = pytest.mark.slow

EXAMPLES = ROOT / "docs" / "examples"


def run(output, *settings):
    assert command("run", *settings, "backend=serial", f"output={output}") == 0
    return pd.read_csv(output / "summary.csv")


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    output = tmp_path_factory.mktemp("paper")
    run(output, "+scenario=paper", "replicates=100")
    return output


def test_truths_are_the_papers(paper):
    summary = pd.read_csv(paper / "summary.csv")
    both = summary.query("effect == 'heterogeneous'").merge(
        comparison.published_truths(), on=["scenario", "estimand"]
    )
    assert len(both) == 700
    np.testing.assert_allclose(both.truth_x, both.truth_y, atol=0.02)
    np.testing.assert_allclose(summary.query("effect == 'homogeneous'").truth, 4)


def test_a_short_study_is_within_monte_carlo_error_of_the_paper(paper):
    both = comparison.beside_paper(pd.read_csv(paper / "summary.csv")).query("scenario != 'model5'")
    assert len(both) == 1120
    assert (both.coverage_gap_se.abs() < 3).mean() > 0.97
    assert (both.median_se_gap_se.abs() < 3).mean() > 0.97


def test_the_comparison_can_fail():
    published = pd.read_csv(ROOT / "wate_dist/study/published/paper_simulation.csv")
    same = published.query("scenario != 'model5'").assign(n_used=2000, n_failed=0)
    same["median_se_mcse"] = 0.01 * same.median_se
    other = same.assign(median_se=1.11 * same.median_se, coverage_pct=same.coverage_pct - 4)
    for summary, verdict in ((same, True), (other, False)):
        checks = comparison.reproduction_checks(comparison.beside_paper(summary))
        assert [check.passed for check in checks] == [verdict] * 2


def test_the_summary_follows_from_the_rows(paper):
    summary = pd.read_parquet(paper / "summary.parquet").set_index(KEYS[:-1]).sort_index()
    rows = rows_of(paper).join(summary.truth, on=KEYS[:-1])
    assert (rows.se.notna() == (rows.status == "ok")).all()
    rows = rows[rows.status == "ok"].eval(
        "relative = (estimate - truth) / truth\nsquare = (estimate - truth) ** 2"
    )
    rows["covered"] = rows.square <= (1.959963985 * rows.se) ** 2
    rows["re"] = rows.groupby(KEYS[:-1]).estimate.transform("var") / rows.se**2
    cells = rows.groupby(KEYS[:-1])
    expected = {
        "n_used": cells.size(),
        "n_failed": 100 - cells.size(),
        "arbias_pct": 100 * cells.relative.mean().abs(),
        "rmse": cells.square.mean() ** 0.5,
        "coverage_pct": 100 * cells.covered.mean(),
        "median_se": cells.se.median(),
        "esd": cells.estimate.std(),
        "median_re": cells.re.median(),
    }
    pd.testing.assert_frame_equal(summary[list(expected)], pd.DataFrame(expected), rtol=1e-9)


def test_monte_carlo_errors_match_the_spread_between_studies():
    rng = np.random.default_rng(0)

    def study():
        estimate, se = rng.normal(2.5, 1, 500), rng.lognormal(0, 0.2, 500)
        low, high = estimate - 1.96 * se, estimate + 1.96 * se
        cell = np.array([estimate, se, low, high, low > 0])[:, None]
        return measure(Figures(*cell, np.array([[2.1]])), SCALES["difference"])

    studies = [study() for _ in range(600)]
    for name in MEASURES:
        values, errors, _ = np.array([own[name] for own in studies]).swapaxes(0, 1)
        assert errors.mean() == pytest.approx(values.std(ddof=1), rel=0.12), name


def test_a_replicate_is_the_oracles_analysis_of_simulates_data(paper):
    data = wate_dist.simulate("model4", replicate=17).eval("x8 = x1 * x3")
    rows = rows_of(paper).query(
        "scenario == 'model4' and replicate == 17 and effect == 'heterogeneous'"
        "and method == 'sand' and estimand == 'ATM'"
    )
    right, wrong = [*X, "x8"], [*X[:4], "x8"]
    for name, scores, outcome in [
        ("both_correct", X, right),
        ("ps_correct", X, wrong),
        ("or_correct", X[:4], right),
        ("both_wrong", X[:4], wrong),
    ]:
        plain = oracle_data(data, scores, outcome)
        expected = [oracle.effects(plain, ["ATM"])[0], oracle.sandwich(plain, "ATM")]
        found = rows.loc[rows.specification == name, ["estimate", "se"]]
        np.testing.assert_allclose(found.iloc[0], expected, rtol=1e-6)


def test_model_5s_sandwich_fails_just_where_an_arm_is_rank_deficient(paper):
    rows = rows_of(paper).query(
        "scenario == 'model5' and effect == 'heterogeneous' and method == 'sand'"
        "and estimand == 'ATE' and specification == 'or_correct'"
    )
    deficient = []
    for replicate in rows.replicate[:40]:
        data = wate_dist.simulate("model5", replicate=replicate).eval("x8 = x1 * x3\none = 1")
        ranks = [np.linalg.matrix_rank(arm[["one", *X, "x8"]]) for _, arm in data.groupby("z")]
        deficient.append(min(ranks) < 9)
    assert any(deficient)
    assert (rows.status[:40] == "rank_deficient").tolist() == deficient


@pytest.mark.parametrize("scenario", ["model2", "model4", "model5"])
@pytest.mark.parametrize(
    "part",
    [
        "methods=[boot2,wb_rad2] estimands=[ATM] effects=[homogeneous]",
        "methods=[boot1,wb_exp1,jack] estimands=[ATC,ATEN] specifications=[ps_correct]",
    ],
)
def test_rows_do_not_depend_on_the_rest_of_the_grid(paper, tmp_path, scenario, part):
    run(tmp_path, f"+scenario={scenario}", "replicates=20", *part.split())
    both = rows_of(tmp_path).merge(rows_of(paper), on=KEYS)
    assert len(both) >= 80
    assert both.status_x.tolist() == both.status_y.tolist()
    np.testing.assert_allclose(both[["estimate_x", "se_x"]], both[["estimate_y", "se_y"]], 1e-6)


def test_trouble_never_stops_a_study(tmp_path, capsys):
    summary = run(tmp_path, "+scenario=model1", "sample_size=8", "replicates=60", "methods=all")
    assert {"empty_arm", "separated", "rank_deficient"} <= set(rows_of(tmp_path).status)
    assert (summary.n_used + summary.n_failed == 60).all()
    assert "A method failed in up to" in capsys.readouterr().out
    printed = " ".join(repr(wate_dist.load_study(tmp_path)).split())
    assert "empty_arm" in printed and "WBExp II is wb_exp2" in printed


def test_replay(paper):
    assert command("run", "+scenario=paper", "replay=3", f"output={paper}") == 0
    replayed = pd.read_csv(paper / "replay/model5-3-results.csv").sort_values(KEYS)
    stored = rows_of(paper).query("scenario == 'model5' and replicate == 3")
    np.testing.assert_allclose(replayed.se, stored.se)
    data = pd.read_csv(paper / "replay/model5-3-heterogeneous.csv")
    pd.testing.assert_frame_equal(data, wate_dist.simulate("model5", replicate=3))


def test_heteroscedastic_noise():
    data = wate_dist.simulate("noisy", 100_000, effect="homogeneous", config_dir=EXAMPLES)
    noise = data.eval("y - (0.5 + x1 + 0.6 * x2 + 2.2 * x3 - 1.2 * x4 + (x1 + x2)**2 + 4 * z)")
    assert (noise / np.exp(0.7 * data.z + 0.3 * data.x1)).std() == pytest.approx(1, abs=0.01)


NOISY = text_of(EXAMPLES / "scenario" / "noisy.yaml")
SAVED = {
    "a byte-order mark": NOISY.encode("utf-8-sig"),
    "UTF-16 with Windows line ends": NOISY.replace("\n", "\r\n").encode("utf-16"),
    "a document marker": f"---\n{NOISY}".encode(),
    "a comment first": f"# Zürich\n{NOISY}".encode(),
    "no package line": NOISY.partition("\n")[2].encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_scenario_file_as_people_save_it(form, tmp_path, capsys):
    (tmp_path / "scenario").mkdir()
    (tmp_path / "scenario" / "noisy.yaml").write_bytes(SAVED[form])
    printed = []
    for folder in (EXAMPLES, tmp_path):
        assert command("run", "--config-dir", folder, "+scenario=noisy", "--cfg", "job") == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]
    assert "sample_size: 500" in printed[1]


def test_a_users_own_generator(tmp_path):
    settings = ["--config-dir", EXAMPLES, "+scenario=skewed", "replicates=400", "methods=[jack]"]
    summary = (
        run(tmp_path, *settings).query("specification == 'both_correct'").set_index("estimand")
    )
    assert summary.truth["ATE"] == pytest.approx(2, abs=0.002)
    assert summary.truth["ATT"] > 2.3
    assert (summary.arbias_pct < 4 * summary.arbias_pct_mcse).all()
    assert summary.coverage_pct.between(90.5, 99.5).all()


def test_calibrate_finds_that_boot2_undercovers_att(tmp_path, capsys):
    data = f"data={real_file()}"
    settings = [
        "+study=nhanes_secondary",
        "estimands=ATT",
        "methods=[boot2,sand]",
        "backend=serial",
    ]
    assert command("calibrate", data, *settings, f"output={tmp_path}") == 0
    coverage = pd.read_csv(tmp_path / "summary.csv").set_index("method").coverage_pct
    assert coverage["boot2"] == pytest.approx(89, abs=2.5)
    printed = " ".join(capsys.readouterr().out.split())
    assert "ATT: kept their coverage: sand" in printed
    assert "under-covered: boot2" in printed
    assert "assumes that the fitted models are right" in printed


@pytest.mark.parametrize(("family", "scale"), [("binomial", "odds_ratio"), ("poisson", "ratio")])
def test_calibrate_resumes_only_on_the_same_data(tmp_path, family, scale, capsys):
    table = patients(600).eval("y = (y + 6 * sin(y * 1000) > 8) * 1")
    table.to_csv(tmp_path / "data.csv")
    settings = [f"data={tmp_path}/data.csv", "treatment=z", "outcome=y", "covariates=[age,income]"]
    settings += [f"family={family}", f"scale={scale}", "methods=sand", "backend=serial"]
    settings += [f"output={tmp_path}/out", "estimands=ATO"]
    for replicates in (5, 500):
        assert command("calibrate", *settings, f"replicates={replicates}") == 0
    (cell,) = pd.read_csv(tmp_path / "out/summary.csv").itertuples()
    assert (cell.n_used, cell.coverage_pct) == (500, pytest.approx(95, abs=4))

    plain = oracle_data(table, *[["age", "income"]] * 2, family=family, scale=scale)
    values, weights = oracle.four_means(plain, oracle.fit(plain), "ATO")
    means = np.average(values, axis=1, weights=weights) * [1, 0, 1, 0]
    assert cell.truth == pytest.approx(np.exp(oracle.contrast(plain, means)))
    manifest = json.loads(text_of(tmp_path / "out/manifest.json"))
    assert len(json.dumps(manifest)) < 3000  # a hash of the data, and no more

    table.assign(age=table.age.mask(table.index == 0, 21)).to_csv(tmp_path / "data.csv")
    assert command("calibrate", *settings) == 2
    assert "data_sha256" in capsys.readouterr().err
