"""The summary of methods that misbehave, against plain pandas, exact sums and rsimsum."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support import ROOT
from wate_dist import InputError, run_study
from wate_dist.stats.scales import SCALES
from wate_dist.study import questions, stopping
from wate_dist.study.measures import Figures

ROW = {"estimand": "mu", "method": "m"}


def generate(rng, n, delta=0.0):
    return {"y": delta + rng.normal(size=n)}


def mean(data, seed):
    y = data.y.to_numpy()
    return ROW | {"estimate": y.mean(), "se": y.std(ddof=1) / np.sqrt(len(y))}


def median(data, seed):
    return mean(data, seed) | {"estimate": np.median(data.y), "se": 1.1 * mean(data, seed)["se"]}


def study(analyses, scenario=generate, **settings):
    usual = {"sample_size": 10, "replicates": 30, "backend": "serial"}
    return run_study(scenario, analyses=analyses, **usual | settings)


def replayed(truth=None, **tables):
    """Each analysis returns the rows of a table, one a replicate."""

    def analysis(rows):
        return lambda data, seed, replicate: ROW | rows[replicate]

    records = {k: pd.DataFrame(table).to_dict("records") for k, table in tables.items()}
    count = len(next(iter(records.values())))
    return study({k: analysis(rows) for k, rows in records.items()}, replicates=count, truth=truth)


def awkward_rows(seed, is_ratio):
    rng, n = np.random.default_rng(seed), 40
    centre, se = rng.normal(0.5, 0.4, n), rng.lognormal(-1, 0.3, n)
    rows = pd.DataFrame({"estimate": centre, "ci_low": centre - 2 * se, "ci_high": centre + 2 * se})
    rows = (np.exp(rows) if is_ratio else rows).assign(se=se, p_value=rng.random(n) ** 3)
    odd = {"estimate": [0, np.inf], "se": [0], "ci_high": [np.inf] * (seed % 2), "p_value": [0, 1]}
    for column in rows:
        for value in (np.nan, *odd.get(column, ())):
            rows.loc[rng.random(n) < 0.08, column] = value
    status = np.where(rng.random(n) < 0.1, "stuck", "ok")
    return rows.assign(status=status, scale="ratio" if is_ratio else "difference")


@pytest.mark.parametrize("is_ratio", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_every_measure_uses_the_rows_that_define_it(seed, is_ratio):
    rows, truth = awkward_rows(seed, is_ratio), 1.5
    done = replayed({"mu": truth}, f=rows)
    figures = ["estimate", "se", "ci_low", "ci_high", "p_value"]
    pd.testing.assert_frame_equal(done.replicates()[figures], rows[figures])

    link, ok = np.log if is_ratio else lambda x: x, rows[rows.status == "ok"]
    has_interval = ok.ci_low.notna() & ok.ci_high.notna()
    ok = ok[np.isfinite(ok.estimate) | has_interval | ok.p_value.notna()]  # or else it has failed
    with np.errstate(divide="ignore"):
        estimate = link(ok.estimate).replace([-np.inf, np.inf], np.nan).dropna()
    se, intervals = ok.se.dropna(), ok.dropna(subset=["ci_low", "ci_high"])
    low, high = link(intervals.ci_low), link(intervals.ci_high)
    relative = (100 * (ok.estimate / truth - 1)).replace(np.inf, np.nan).dropna()
    means = {
        "bias": estimate - link(truth),
        "relative_bias_pct": relative,
        "coverage_pct": 100 * ((low <= link(truth)) & (link(truth) <= high)),
        "debiased_coverage_pct": 100 * ((low <= estimate.mean()) & (estimate.mean() <= high)),
        "mean_width": high - low,
        "rejection_pct": 100 * (ok.p_value.dropna() <= 0.05),
    }
    model = np.sqrt((se**2).mean())
    expected = {name: (own.mean(), len(own)) for name, own in means.items()} | {
        "arbias_pct": (abs(relative.mean()), len(relative)),
        "rmse": (np.sqrt((means["bias"] ** 2).mean()), len(estimate)),
        "esd": (estimate.std(), len(estimate)),
        "median_se": (se.median(), len(se)),
        "model_se": (model, len(se)),
        "model_se_error_pct": (100 * (model / estimate.std() - 1), min(len(se), len(estimate))),
        "median_re": ((estimate.var() / se**2).median(), min(len(se), len(estimate))),
    }
    (found,) = done.summary.to_dict("records")
    for name, both in expected.items():
        assert (found[name], found[f"{name}_n"]) == pytest.approx(both), name
    assert found["bias_mcse"] == pytest.approx(means["bias"].sem())


def test_walds_interval_for_a_rare_event_misses_when_there_is_none():
    events = stats.binom.ppf((np.arange(200) + 0.5) / 200, 20, 0.05) / 20
    done = replayed({"mu": 0.05}, f={"estimate": events, "se": np.sqrt(events * (1 - events) / 20)})
    (row,) = done.summary.itertuples()
    assert row.coverage_pct == pytest.approx(
        100 * stats.binom.pmf(range(1, 5), 20, 0.05).sum(), abs=0.5
    )
    assert (row.n_failed, row.interval_kind, row.rejection_by) == (0, "wald", "interval")
    assert "Wald intervals" in repr(done)


def test_a_test_alone_has_power_and_an_estimate_alone_has_bias():
    done = replayed(
        {"mu": 1},
        test={"p_value": [0.01, 0.5, 0.02, np.nan]},
        point={"estimate": [1, 2, 3, 6]},
        exact={"estimate": 0.0, "ci_low": 0.0, "ci_high": [0.5, 2, 2, 2], "scale": "ratio"},
    )
    test, point, exact = done.summary.itertuples()
    assert (test.rejection_pct, test.rejection_pct_n) == (pytest.approx(200 / 3), 3)
    assert (point.bias, point.interval_kind, point.coverage_pct_n) == (2, "none", 0)
    assert (exact.rejection_pct, exact.coverage_pct, exact.interval_kind) == (25, 75, "other")


@pytest.mark.parametrize(
    ("stated", "scale"),
    [
        ({"measure": "odds_ratio"}, "ratio"),
        ({"measure": "HR"}, "ratio"),
        ({"measure": "log_odds_ratio"}, "difference"),
        ({"measure": "duration"}, "difference"),
        ({"measure": "hazard_ratio", "scale": "difference"}, "difference"),
    ],
)
def test_the_scale_follows_the_measure_unless_it_is_stated(stated, scale):
    (row,) = replayed(f={"estimate": [1.0], "se": 0.1} | stated).summary.itertuples()
    assert (row.scale, row.rejection_pct) == (scale, 100 * (scale == "difference"))


def test_failed_replicates_do_not_decide_the_scale_and_a_ratio_has_no_negative_truth():
    rows = {"estimate": [np.nan, np.nan, 1], "se": 0.1, "scale": [None, None, "ratio"]}
    done = replayed({"mu": -0.2}, f=rows, g={"estimate": 1, "scale": ["ratio", "ratio", None]})
    assert done.summary.scale.tolist() == ["ratio"] * 2 and done.summary.rejection_pct[0] == 0
    told = " ".join(done._summary.warnings())
    assert "not its logarithm" in told and "g gives 'mu' on several" in told
    assert done.summary.truth.isna().all() and "f gives" not in told


@pytest.mark.parametrize("name", ["lower_ci", "conf.low", "2.5 %", "lwr", "df", "Pr(>|t|)"])
def test_a_column_that_was_meant_for_the_interval_is_kept_and_named(name):
    done = replayed(f={"estimate": [1.0], "se": 1, name: 0.5})
    assert repr(name) in done.warnings.message[0] and done.replicates()[name][0] == 0.5


def test_a_method_that_fails_on_the_hard_data_is_marked_and_compared_on_equal_terms():
    def timid(data, seed):
        assert abs(data.y.mean()) < 0.3
        return mean(data, seed)

    done = study({"mean": mean, "timid": timid, "never": lambda data, seed: 1 / 0}, truth={"mu": 0})
    assert done.summary.rmse[1] < 0.7 * done.summary.rmse[0]
    assert repr(done).count("m\N{DAGGER}") == 1 and "comparison is unequal" in repr(done)
    common = done.common_summary()
    assert common.rmse[:2].tolist() == pytest.approx([done.summary.rmse[1]] * 2)
    assert common.n_common.tolist() == [done.summary.n_used[1]] * 2 + [0]
    assert done.compare("mean").rmse_ratio.tolist() == pytest.approx([1])
    assert "unequal" not in repr(study({"timid": timid, "twin": timid}))


def test_one_analysis_cannot_set_the_warning_filters_of_another():
    def strict(data, seed):
        warnings.simplefilter("error")
        np.seterr(all="raise")
        return mean(data, seed)

    def careless(data, seed):
        return mean(data, seed) | {"log": np.log(0.0)}

    summary = study({"strict": strict, "careless": careless}, replicates=3).summary
    assert (summary.n_failed[1], summary.n_warned[1]) == (0, 3)


def test_identical_data_and_dominant_outliers_are_pointed_out():
    seeded = study({"f": mean}, lambda rng, n: generate(np.random.default_rng(1), n), replicates=5)
    assert "probably identical" in " ".join(seeded._summary.warnings())
    estimates = np.random.default_rng(0).normal(size=60)
    assert replayed(f={"estimate": estimates})._summary.warnings() == []
    done = replayed(f={"estimate": np.append(estimates, [90] * 4)})
    assert done.summary.n_outliers[0] == 4 and "as 4 do" in done._summary.warnings()[0]


def test_further_columns_a_truth_of_each_replicate_and_what_functions_may_ask_for(tmp_path):
    def moving(rng, n, replicate, condition):
        return generate(rng, n, 10 * replicate + condition["shift"])

    def analysis(data, seed, condition, replicate):
        own = {"truth": 10 * replicate + condition["shift"], "odd": replicate % 2 == 1}
        return mean(data, seed) | own | {"width": condition["tuning"], "shift": 7, "note": "text"}

    conditions = {"shift": [0, 5], "tuning": [2]}
    done = study({"f": analysis}, moving, conditions=conditions, name="generate", replicates=6)
    plain, summary = study({"f": mean}, truth={"mu": 0}, replicates=6).summary, done.summary
    for name in ("bias", "esd", "coverage_pct", "debiased_coverage_pct", "mean_width"):
        np.testing.assert_allclose(summary[name], plain[name][0])
    assert summary.truth.tolist() == [25, 30] and summary.mean_returned_shift.tolist() == [7, 7]
    assert (summary.mean_odd[0], summary.mean_returned_width[0]) == (0.5, 2)
    assert summary.mean_odd_mcse[0] == pytest.approx(np.sqrt(0.3 / 6))
    done.export(tmp_path / "rows.parquet")
    rows = pd.read_parquet(tmp_path / "rows.parquet")
    assert (rows.truth == 10 * rows.replicate + rows["shift"]).all() and len(rows) == 12
    with pytest.raises(InputError, match="tuning"):
        study({"f": mean}, conditions={"tuning": [2]})


def for_rsimsum():
    settings = {"parameters": {"delta": 0.4}, "truth": {"mu": 0.4}, "sample_size": 25}
    return study({"mean": mean, "median": median}, replicates=500, **settings)


def test_the_measures_are_rsimsums_on_the_exported_table(tmp_path):
    """rsimsum.csv is what its simsum() gave for this export, with the limits as ci.limits."""
    done = for_rsimsum()
    theirs = pd.read_csv(ROOT / "tests/reference/rsimsum.csv").set_index(["stat", "specification"])
    ours = done.summary.set_index("specification")
    ours["mse"], ours["mse_mcse"] = ours.rmse**2, 2 * ours.rmse * ours.rmse_mcse
    compared = done.compare("mean").set_index("specification")
    ours = ours.join(compared.filter(like="relative_precision"))
    same = {"bias": "bias", "mse": "mse", "modelse": "model_se", "rbias": "relative_bias_pct"}
    same |= {"cover": "coverage_pct", "becover": "debiased_coverage_pct", "power": "rejection_pct"}
    # Its errors of these assume normal estimates. Ours are held to the spread between studies.
    alike = {"empse": "esd", "relerror": "model_se_error_pct", "relprec": "relative_precision_pct"}
    for stat, name in (same | alike).items():
        unit = 100 if stat in ("rbias", "cover", "becover", "power") else 1
        own = ours.dropna(subset=name)
        expected = unit * theirs.loc[stat].loc[own.index]
        np.testing.assert_allclose(own[name], expected.est, rtol=1e-9)
        if stat in same:
            np.testing.assert_allclose(own[f"{name}_mcse"], expected.mcse, rtol=1e-9)
    kurtosis = done.replicates().groupby("specification").estimate.agg(stats.kurtosis)
    allowed_for = theirs.mcse["empse"] * np.sqrt(1 + kurtosis / 2) * 499 / 500
    np.testing.assert_allclose(ours.esd_mcse, allowed_for, rtol=1e-9)
    done.export(tmp_path / "rows.csv")
    rows = pd.read_csv(tmp_path / "rows.csv")
    errors = (rows.estimate - rows.truth).groupby(rows.specification)
    np.testing.assert_allclose(errors.mean(), theirs.est["bias"])
    with pytest.raises(InputError, match=r"\.csv or \.parquet"):
        done.export(tmp_path / "rows.xlsx")


def test_paired_errors_match_the_spread_over_repeated_studies():
    rng, shape = np.random.default_rng(0), (1000, 600)
    shared = rng.standard_t(10, shape)

    def method(noise, se):
        estimate = 2 + shared + noise * rng.normal(size=shape)
        low, high = estimate - 1.96 * se, estimate + 1.96 * se
        return Figures(estimate, se, low, high, 1.0 * (low > 0), np.full((len(low), 1), 2.0))

    own, other = method(0.6, 1.1), method(0.2, 1.15)
    own.estimate[:, :50] = np.nan
    found = questions._differences(own, other, SCALES["difference"])
    for name, (values, errors, _) in found.items():
        assert errors.mean() == pytest.approx(values.std(), rel=0.07), name
    assert found["relative_precision_pct"].value.mean() == pytest.approx(
        100 * (1.29 / 1.61 - 1), abs=0.4
    )
    assert found["rmse_ratio"].value.mean() == pytest.approx(np.sqrt(1.61 / 1.29), abs=0.004)
    assert found["coverage_difference"].value.mean() < -2 and set(found["rmse_ratio"].count) == {
        550
    }


def test_the_reference_is_an_analysis_a_method_or_both():
    def both(data, seed):
        return [mean(data, seed) | {"method": "a"}, median(data, seed) | {"method": "b"}]

    def pairs(reference):
        rows = done.compare(reference)
        return list(rows.specification + rows.method + " " + rows.reference)

    done = study({"f": both, "g": both}, replicates=4)
    assert pairs("f") == ["ga f: a", "gb f: b"]
    assert pairs("b") == ["fa f: b", "ga g: b"]
    assert pairs("g: a") == ["fa g: a", "fb g: a", "gb g: a"]
    with pytest.raises(InputError, match="There are: 'f', 'g', 'a', 'b'"):
        done.compare("h")
    with pytest.raises(InputError, match="Choose one: 'f: a', 'f: b'"):
        study({"f": both, "g": mean}, replicates=2).compare("f")


def test_a_measure_of_ones_own_has_a_bootstrap_error():
    done = study({"mean": mean}, truth={"mu": 0.1}, replicates=100)
    (own,) = done.summarize(
        lambda rows: {"b": (rows.estimate - rows.truth).mean()}, 400
    ).itertuples()
    assert own.b == pytest.approx(done.summary.bias[0])
    assert own.b_mcse == pytest.approx(done.summary.bias_mcse[0], rel=0.11)
    assert done.summarize(len, 2).value.tolist() == [100]
    with pytest.raises(InputError, match="must return a number"):
        done.summarize(lambda rows: rows)


def test_the_sample_size_for_a_z_test():
    def z_test(data, seed, replicate, condition):
        noise, root = stats.norm.ppf((replicate + 0.5) / 100), np.sqrt(condition["sample_size"])
        return ROW | {"estimate": condition["delta"] + noise / root, "se": 1 / root}

    conditions = {"sample_size": [100, 25], "delta": [0.1, 0.35, 0.9]}
    done = study({"z": z_test}, conditions=conditions, replicates=100)
    weak, usual, strong = done.sample_size_for(power=0.8).itertuples()
    assert usual.sample_size == pytest.approx((2.8016 / 0.35) ** 2, abs=2)
    assert 45 < usual.sample_size_low < 58 and 70 < usual.sample_size_high < 85
    assert (weak.note, strong.note) == ("more than 100", "at most 25")
    assert np.isnan([weak.sample_size, strong.sample_size]).all()
    with pytest.raises(InputError, match="two or more levels of sample_size"):
        study({"mean": mean}, replicates=1).sample_size_for()
    text = done.methods_text()
    assert "6 conditions" in text and "sample_size (25 and 100)" in text and "no true value" in text
    assert "We ran 100 replicates for each condition" in text and "bias," not in text


STOPPING = {"truth": {"mu": 0}, "replicates": 450, "stop_at": {"bias_mcse": 0.02}}
STOPPING |= {"conditions": {"sample_size": [3, 8, 40]}}


@pytest.mark.slow
def test_each_condition_stops_when_it_is_precise_whatever_has_happened(tmp_path, capsys):
    done = study({"mean": mean}, **STOPPING)
    hard, usual, easy = done.summary.itertuples()
    assert (hard.n_used, easy.n_used) == (450, 200) and 200 < usual.n_used < 450
    assert hard.bias_mcse > 0.02 >= usual.bias_mcse and done.complete
    assert "1 of 3 conditions are not yet as precise" in capsys.readouterr().err
    assert "stopped once the Monte Carlo standard error of bias" in done.methods_text()

    study({"mean": mean}, output=tmp_path, **STOPPING | {"stop_at": None, "replicates": 230})
    more = study({"mean": mean, "median": median}, output=tmp_path, shard_size=70, **STOPPING)
    assert more.summary.n_used[2] > usual.n_used
    for other in ({"output": tmp_path}, {"backend": "multiprocessing"}):
        again = study({"mean": mean}, **STOPPING | other)
        pd.testing.assert_frame_equal(again.replicates(), done.replicates())
        pd.testing.assert_frame_equal(*(x.summary.drop(columns="seconds") for x in (again, done)))
    whole = study({"mean": mean}, output=tmp_path, **STOPPING | {"stop_at": None})
    assert whole.summary.n_used.tolist() == [450] * 3


def test_perfect_early_coverage_is_no_reason_to_stop(capsys):
    def wide(data, seed):
        return ROW | {"estimate": 0, "se": 1}

    settings = {"stop_at": {"coverage_pct_mcse": 0.5}, "replicates": 420}
    assert study({"f": wide}, truth={"mu": 0}, **settings).summary.n_used[0] == 400
    assert study({"f": wide}, **settings).summary.n_used[0] == 420
    assert "no cell has coverage_pct_mcse" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("shortfall", "most", "look"), [(1, 900, 200), (1.01, 900, 250), (9, 900, 800), (9, 333, 333)]
)
def test_the_next_look(shortfall, most, look):
    assert stopping.next_look(200, shortfall, most) == look


def test_truths_of_replicates_are_never_replaced_or_mixed_unannounced():
    estimate = np.array([1.0, 2, 4, 8])
    own = {"estimate": estimate, "truth": estimate + np.array([1, -1, 3, np.nan])}
    done = replayed({"mu": 50}, own=own, plain={"estimate": [1, 2, np.nan, 8]})
    assert (done.summary.bias[0], done.summary.bias_n[0]) == (-1, 3)
    assert done.summarize(lambda rows: rows.truth.count(), 2).value.tolist() == [3, 4]
    assert done.compare("plain").relative_precision_pct[0] == 0
    assert done.common_summary().truth.tolist() == [1.5, 50]
    assert "different truths" in " ".join(done._summary.warnings())
    assert "true value for each data set" in done.methods_text()


def test_a_sample_size_says_what_it_leaves_out():
    def test(data, seed, replicate):
        return ROW | {"p_value": [0.01, np.nan, 0.01, 0.01][replicate]}

    done = study({"f": test}, conditions={"sample_size": [5, 9]}, replicates=4)
    assert "up to 25% of the replicates" in done.sample_size_for().note[0]
