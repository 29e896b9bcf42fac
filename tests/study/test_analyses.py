"""Studies of the user's own analyses, from Python."""

import contextlib
import functools
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wate_dist
from tests.support import assert_same_rows, command, contents, patients, rows_of, text_of
from wate_dist import InputError, estimate, load_study, run_study
from wate_dist.backends.protocol import BackendSettings
from wate_dist.store.shards import Shard
from wate_dist.study.definition import Execution
from wate_dist.study.plan import Pace

SHIFT = 0.0


def generate(rng, n, effect=0.3):
    x = rng.normal(size=n)
    z = rng.random(n) < 1 / (1 + np.exp(-x))
    return pd.DataFrame({"x": x, "z": z, "y": effect * z + rng.normal(size=n)})


def mean(data, seed, method="t"):
    se = data.y.std() / np.sqrt(len(data))
    return {"estimand": "mean", "method": method, "estimate": data.y.mean() + SHIFT, "se": se}


def study(analyses=None, scenario=generate, **settings):
    usual = {"sample_size": 80, "replicates": 30, "backend": "serial"}
    return run_study(scenario, analyses=analyses or {"mean": mean}, **usual | settings)


def test_the_summary_is_that_of_a_plain_loop(tmp_path):
    seen = []

    def welch(data, seed):
        seen.append(stats.ttest_ind(data.y[data.z], data.y[~data.z], equal_var=False))
        low, high = seen[-1].confidence_interval(0.9)
        row = {"estimand": "ATE", "method": "welch", "estimate": (low + high) / 2}
        return pd.DataFrame([row | {"se": row["estimate"] / seen[-1].statistic}]).assign(
            ci_low=low, ci_high=high
        )

    done = study({"w": welch}, truth={"ATE": 0.3}, level=0.9, replicates=100, output=tmp_path)
    low, high = np.array([test.confidence_interval(0.9) for test in seen[:100]]).T
    (row,) = done.summary.itertuples()
    assert row.coverage_pct == pytest.approx(100 * np.mean((low < 0.3) & (high > 0.3)))
    assert row.rejection_pct == pytest.approx(sum(test.pvalue < 0.1 for test in seen[:100]))
    assert row.mean_width == pytest.approx(np.mean(high - low))
    assert row.bias == pytest.approx(np.mean(low + high) / 2 - 0.3)
    assert (row.specification, row.n_used, row.seconds > 0) == ("w", 100, True)
    pd.testing.assert_frame_equal(load_study(tmp_path).summary, done.summary)


def test_each_analysis_has_its_own_copy_and_seed_whatever_the_others_do():
    def vandal(data, seed):
        data["y"] += 100
        return mean(data, seed) | {"se": seed}

    def noisy(data, seed):
        return mean(data, seed) | {"se": seed + np.random.rand()}  # noqa: NPY002

    state = np.random.get_state()[1].copy()  # noqa: NPY002
    both = study({"vandal": vandal, "noisy": noisy}, shard_size=7).replicates()
    alone = study({"noisy": noisy}).replicates()
    assert_same_rows(both[both.specification == "noisy"].reset_index(drop=True), alone)
    assert (both.se // 1).nunique() == 60
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_an_analysis_fails_alone_and_warnings_are_counted(tmp_path, capsys):
    def flaky(data, seed):
        if data.x[0] < 0:
            raise ValueError(f"x is {data.x[0]:.3f}")
        warnings.warn(f"only {data.z.sum()} treated", stacklevel=1)
        return [mean(data, seed), *[mean(data, seed, "rare")] * bool(data.x[1] > 1)]

    analyses = {"flaky": flaky, "mean": mean, "broken": lambda data, seed: 1 / 0}
    with warnings.catch_warnings(action="error"):
        done = study(analyses, output=tmp_path)
    bad = done.failures.query("analysis == 'flaky'").replicate.tolist()
    summary = done.summary.set_index(["specification", "method"])
    assert 5 < len(bad) < 25
    assert summary.n_failed["flaky", "t"] == len(bad) == 30 - summary.n_warned["flaky", "t"]
    assert "not_returned" in summary.failures["flaky", "rare"]
    assert (summary.n_failed["mean", "t"], summary.n_failed["broken", ""]) == (0, 30)
    assert len(rows := done.replicates()) == 4 * 30
    assert set(rows.query("replicate in @bad and specification == 'flaky'").status) == {
        "analysis_failed"
    }
    assert done.warnings.replicates.tolist() == [30 - len(bad)]
    assert repr(done).count("treated") == 1
    assert f"replay={done.failures.replicate[0]}" in capsys.readouterr().err
    replay = study(analyses, output=tmp_path, replay=bad[0])
    assert f"ValueError: x is {replay.data.x[0]:.3f}" in capsys.readouterr().err


def test_only_a_study_that_will_last_points_to_its_files(tmp_path):
    with contextlib.chdir(tmp_path):
        assert repr(study({"mean": mean}, output="kept")).endswith(
            "kept/summary.csv\nFor the report, run: wate-dist report output=kept"
        )
    assert repr(study({"mean": mean})).endswith("Set `output` to keep one.")


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, "not a NoneType"),
        ([], "no rows"),
        ({"estimand": "a", "estimate": 1}, "no column 'method'"),
        ({"estimand": "a", "method": "m", "estimate": 1, "se": "big"}, "numbers in 'se'"),
        ({"estimand": "a", "method": "m", "estimate": 1, "se": -1}, "negative se"),
        ({"estimand": "a", "method": "m", "estimate": 1, "se": 1, "status": False}, "status"),
        ({"estimand": "a", "method": "m", "estimate": 1, "se": 1, "p_value": True}, "p_value"),
        ({"estimand": "a", "method": "m", "estimate": 1, "se": 1, "ci_low": 0}, "both ci_low"),
        ({"estimand": "a", "method": "m", "estimate": [1, 2], "se": 1}, "more than once"),
    ],
)
@pytest.mark.slow
def test_a_study_whose_only_analysis_is_unusable_stops_and_stores_nothing(answer, words, tmp_path):
    with pytest.raises(InputError, match=f"first 2. replicates.*{words}"):
        study({"mine": lambda data, seed: answer}, output=tmp_path, shard_size=1)
    assert not contents(tmp_path)


@pytest.mark.slow
def test_labels_join_the_key_columns_and_ratios_are_judged_as_ratios():
    def arms(data, seed):
        data = data.assign(arm=np.resize(list("abc"), len(data)), y=np.exp(data.y / 3))
        settings = {"reference": "a", "estimands": "ATO", "methods": "jack", "scale": "ratio"}
        return estimate(data, "arm", "y", ["x"], **settings).table.query("arm == 'b'")

    def risk(data, seed):
        return mean(data, seed) | {"estimand": "ATO", "measure": "risk", "time": 1825.0}

    done = study({"arms": arms, "risk": risk}, truth={"ATO b a": 1, "ATE": 2}, replicates=60)
    ratio, other = done.summary.itertuples()
    assert (ratio.estimand, other.estimand) == ("ATO b a", "ATO risk 1825")
    assert (
        ratio.rejection_pct == pytest.approx(100 - ratio.coverage_pct) and ratio.rejection_pct < 20
    )
    assert np.isnan([other.coverage_pct, other.bias]).all() and other.esd > 0
    assert "truth has 'ATE', which no analysis returned" in repr(done)
    with pytest.raises(InputError, match=r"level=0\.95, but the study's level is 0\.9"):
        study({"arms": arms}, level=0.9)


def test_the_papers_scenario_gives_its_data_and_truths_to_an_analysis():
    def ours(data, seed):
        return estimate(data, "z", "y", [f"x{j}" for j in range(1, 8)], methods="jack_skew")

    shared = {"replicates": 3, "backend": "serial", "sample_size": np.int64(400)}
    shared["effects"] = "homogeneous"
    own = run_study("model2", analyses={"both_correct": ours}, **shared)
    grid = run_study("model2", methods=("jack_skew",), specifications="both_correct", **shared)
    columns = ["effect", "estimand", "truth", "bias", "median_se", "mean_width", "rejection_pct"]
    pd.testing.assert_frame_equal(own.summary[columns], grid.summary[columns], rtol=1e-7)


@pytest.mark.slow
def test_resuming_extends_corrects_the_truth_and_refuses_a_changed_function(tmp_path, monkeypatch):
    study(output=tmp_path, replicates=10, truth={"mean": 9})
    longer = study(output=tmp_path, truth={"mean": 0.15})
    assert_same_rows(longer.replicates(), study().replicates())
    assert longer.summary.truth[0] == load_study(tmp_path).summary.truth[0] == 0.15
    before = contents(tmp_path)
    with pytest.raises(InputError, match="'mean' has been edited"):
        study({"mean": functools.partial(mean, method="u")}, output=tmp_path)
    with pytest.raises(InputError, match=r"parameters\.effect"):
        study(output=tmp_path, parameters={"effect": 1})
    monkeypatch.setitem(globals(), "SHIFT", 1.0)
    with pytest.raises(InputError, match=r"analysis 'mean'.* estimate of mean by t was"):
        study(output=tmp_path)
    assert contents(tmp_path) == before


def test_a_moved_threshold_is_noticed_though_most_replicates_stay(tmp_path):
    class Capped:
        def __init__(self, cap):
            self.cap = cap

        def __call__(self, data, seed):
            return mean(data.assign(y=data.y.clip(upper=self.cap)), seed) | {"pvalue": 0.5}

    first = study({"c": Capped(9.0)}, output=tmp_path)
    assert "'pvalue' is not read" in first.warnings.message[0]
    assert_same_rows(study({"c": Capped(8.0)}, output=tmp_path).replicates(), first.replicates())
    changed = study({"c": Capped(3.0)}).replicates().estimate != first.replicates().estimate
    assert changed.any() and not changed[0]
    with pytest.raises(InputError, match="no longer comes out"):
        study({"c": Capped(3.0)}, output=tmp_path)


@pytest.mark.parametrize("indent", ["", "  "])
def test_a_scenario_file_gives_the_same(indent, tmp_path, capsys):
    (tmp_path / "scenario").mkdir()
    (tmp_path / "scenario" / "generate.yaml").write_text(
        f"scenario:\n  _target_: {__name__}.generate\n  sample_size: 80\n"
        f"{indent}analyses: {{mean: {{_target_: {__name__}.mean, method: u}}}}\n"
        f"{indent}truth: {{mean: 0.15}}\n"
    )
    line = ["run", "-cd", tmp_path, "+scenario=generate", "replicates=30", "backend=serial"]
    assert command(*line, f"output={tmp_path}/out") == 0
    assert " 0.15 " in capsys.readouterr().out
    expected = study({"mean": functools.partial(mean, method="u")})
    assert_same_rows(rows_of(tmp_path / "out"), rows_of(expected.output))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"methods": ["jack"]}, "inside your analysis"),
        ({"replicate": 5}, "Did you mean 'replicates'"),
        ({"analyses": [mean]}, "must map names to functions"),
        ({"truth": {"mean": "1"}}, "truth.mean must be a number"),
        ({"sample_size": None}, "Set sample_size"),
        ({"scenario": "model2", "truth": {"ATE": 4}}, "both effects"),
        ({"scenario": lambda rng, n: None}, "must return a data frame"),
        ({"analyses": {"a": lambda d, s, k=threading.Lock(): 1}, "backend": "ray"}, "be sent"),  # noqa: B008
    ],
)
def test_refusals(settings, words):
    with pytest.raises(InputError, match=words):
        study(**settings)


@pytest.mark.slow
def test_the_report_takes_any_labels_and_many_methods(tmp_path):
    labels = ["<script>$\\frac$", "=1+1/../é_%"]

    def many(data, seed):
        return [mean(data, seed, f"$m_{j}") | {"estimand": labels[j < 1]} for j in range(23)]

    done = study({"<b>": many}, truth={labels[0]: 0.15}, replicates=5, output=tmp_path)
    for page in (text_of(done.report()), done._repr_html_()):
        assert "&lt;script&gt;" in page and "<script" not in page and "<b>" not in page
        assert all(word in page for word in ("$m_22", "Width", "Reject%", "Seconds"))
    assert len(list(tmp_path.glob("figures/*.png"))) == 3 + 2 * 2
    assert ",=1+1" not in text_of(tmp_path / "summary.csv")


@pytest.mark.slow
def test_a_calibration_from_python_is_the_commands(tmp_path):
    patients().to_csv(tmp_path / "data.csv", index=False)
    line = ["treatment=z", "outcome=y", "covariates=[age]", "methods=jack_skew", "estimands=ATO"]
    line += ["replicates=4", "backend=serial", f"data={tmp_path}/data.csv", f"output={tmp_path}/a"]
    assert command("calibrate", *line) == 0
    done = wate_dist.run_calibration(
        *(patients(), "z", "y", ["age"]),
        methods="jack_skew",
        estimands="ATO",
        replicates=4,
        backend="serial",
    )
    assert_same_rows(rows_of(done.output), rows_of(tmp_path / "a"))
    assert "ATO: kept their coverage" in repr(done)


@pytest.mark.parametrize(
    ("seconds", "replicates", "last"),
    [(60, 2000, 1), (0.01, 20_000, 200), (0.01, 10**7, 800), (1e-4, 2000, 250)],
)
def test_shards_follow_the_time_of_a_replicate(seconds, replicates, last):
    pace, sizes = Pace(Execution(BackendSettings()), [Shard("a", 0, replicates)], workers=2), []
    for shard, _ in zip(pace.split([Shard("a", 0, replicates)]), range(6), strict=False):
        sizes.append(len(shard))
        pace.observe(shard, seconds * len(shard), rows=len(shard))
    assert (sizes[0], sizes[-1]) == (1, pytest.approx(last, abs=1))


def test_the_last_shards_shrink_and_still_cover_every_replicate():
    missing, covered, sizes = [Shard("a", 0, 2000)], [], []
    pace = Pace(Execution(BackendSettings()), missing, workers=2)
    for shard in pace.split(missing):
        covered += range(shard.start, shard.stop)
        sizes.append(len(shard))
        pace.observe(shard, len(shard) / 64, rows=len(shard))
    assert covered == list(range(2000))
    assert max(sizes) == 128 and sizes[-3:-1] == [32, 32]


def test_a_replicate_that_warns_twice_counts_once():
    def noisy(data, seed):
        for step in (1, 2):
            warnings.warn(f"step {step} was halved", stacklevel=1)
        return mean(data, seed)

    assert study({"noisy": noisy}).warnings.replicates.tolist() == [30]
