"""An analysis in parts gives what the whole table gives. The crossing study has more."""

import pickle

import numpy as np
import pandas as pd
import pytest

import wate_dist
from tests.parts.dealing import assert_as_whole, write
from tests.support import analyse, codes, followed, numbers, quietly, survive
from wate_dist import InputError
from wate_dist.results.records import InParts

DATA = followed(500).assign(
    row=np.arange(500),
    pair=np.arange(500) // 2,
    clinic=np.arange(500) % 37,
    name=lambda d: "P" + (d.row // 3).astype(str),
    arm=lambda d: np.where(d.z == 1, np.where(d.row % 3, "new", "old"), "none"),
    gappy=lambda d: d.income.where(d.row % 7 > 0),
    rare=lambda d: 1 * ((d.z == 1) & (d.age > 85)),
    twin=lambda d: d.z,
    high=lambda d: 1 * (d.y > d.y.median()),
)
slow = pytest.mark.slow
SETTINGS = {
    "splines": {
        "propensity": "ns(age, df=3) + bs(income, df=5) + site",
        "outcome_model": "poly(age, 2) * site",
    },
    "expressions": {
        "derive": {"s": "scale(income)", "group": "ifelse(age > 60, 'old', site)"},
        "covariates": ["s", "group", "gappy"],
        "subset": {"Not north": "site != 'north'", "Adult": "age > 25"},
        "missing": "drop",
        "balance_covariates": ["how"],
    },
    "ids in clusters": {"id": "name", "cluster": "region", "derive": {"region": "row %/% 6"}},
    "three arms": {
        "treatment": "arm",
        "reference": "none",
        "cluster": "clinic",
        "methods": ["jack_skew", "sand_known"],
    },
}
MORE = {
    "a binary outcome": {"outcome": "high", "family": "binomial", "scale": "ratio", "trim": 0.3},
    "one of each patient's rows": {"id": "name", "subset": "row % 3 == 1 & age > 30"},
    "subgroups of clusters": {"by": "site", "cluster": "pair"},
    "a subgroup that fails": {"by": "g", "derive": {"g": "ifelse(row < 6, 'few', 'many')"}},
    "collinear covariates": {
        "covariates": ["age", "twice", "site"],
        "derive": {"twice": "2 * age"},
    },
    "balancing": {"weighting": "ebal", "sample_weights": "income", "cluster": "name"},
}


@pytest.mark.parametrize("case", [*SETTINGS, *(pytest.param(case, marks=slow) for case in MORE)])
def test_means(case, tmp_path):
    settings = {"estimands": ["ATE", "ATO"]} | (SETTINGS | MORE)[case]
    settings |= {"estimands": "ATT"} if case == "balancing" else {}
    folder = write(DATA.sort_values(["site", "z"]), tmp_path)
    assert_as_whole(analyse(folder, partitioned=True, **settings), analyse(DATA, **settings))


@pytest.mark.parametrize(
    "settings",
    [
        {"event": "how", "censored": "alive", "cause": "died", "estimands": "ATO"},
        pytest.param(
            {"ties": "breslow", "cluster": "pair", "end": 40, "estimands": "ATT"}, marks=slow
        ),
        pytest.param(
            {
                "sample_weights": "w",
                "derive": {"w": "1 + 20 * (row % 99 == 0)"},
                "estimands": "ATE",
            },
            marks=slow,
        ),
    ],
    ids=["competing events", "clusters", "heavy patients"],
)
def test_times_to_event(settings, tmp_path):
    folder = write(DATA.sort_values("days"), tmp_path)
    assert_as_whole(survive(folder, partitioned=True, **settings), survive(DATA, **settings))


@pytest.mark.parametrize(
    "settings",
    [
        {"covariates": ["gappy"]},
        {"family": "binomial"},
        {"covariates": ["twin"]},
        {"id": "name", "cluster": "clinic"},
        {"cluster": "twin"},
        {"subset": "age > 100"},
        {"treatment": "site", "covariates": ["age"]},
        {"covariates": ["flag"], "derive": {"flag": "ifelse(age > 70, 1, NA)"}, "missing": "drop"},
    ],
    ids=str,
)
def test_refusals_count_the_rows_of_all_parts(settings, tmp_path):
    data = DATA.sort_values("z")
    with pytest.raises(InputError) as whole:
        analyse(data, **settings)
    with pytest.raises(InputError) as in_parts:
        analyse(write(data, tmp_path), partitioned=True, **settings)
    assert str(in_parts.value) == str(whole.value)


@slow
def test_separation_leaves_only_its_own_coefficient_in_doubt(tmp_path):
    settings = {"covariates": ["age", "rare"], "estimands": "ATO", "estimator": "hajek"}
    found = analyse(write(DATA, tmp_path, [0.5]), partitioned=True, **settings)
    np.testing.assert_allclose(numbers(found), numbers(whole := analyse(DATA, **settings)), 1e-9)
    assert found.warnings == whole.warnings and "score_separation" in codes(found)


def test_a_clue_names_its_part(tmp_path):
    data = DATA.assign(age=DATA.age.mask(DATA.row > 490, 999))
    result = quietly(wate_dist.weigh, write(data, tmp_path), "z", ["age"], partitioned=True)
    assert "possible_missing_code" in codes(result)
    assert any(text.startswith("In part-3.parquet: ") and "999" in text for text in result.warnings)


@slow
@pytest.mark.parametrize(
    "key", [{"id": "row"}, {"cluster": "name"}, {"cluster": "clinic"}, {}], ids=str
)
def test_the_bootstrap_does_not_depend_on_the_dealing(key, tmp_path):
    settings = {
        "methods": ["boot1", "sand"],
        "resamples": 20,
        "estimands": "ATO",
        "estimator": "hajek",
    }
    other = DATA.sort_values("y") if key else DATA  # with no key, a row goes by its number
    folders = write(DATA, tmp_path / "a", [0.5]), write(other, tmp_path / "b", [0.2, 0.9])
    first, second = (analyse(own, partitioned=True, **settings, **key) for own in folders)
    np.testing.assert_allclose(numbers(first), numbers(second), rtol=1e-9)
    assert 0.5 < first.table.se[0] / first.table.se[1] < 1.5  # three errors of 20 resamples
    assert "with Poisson counts" in first.methods_text()


def test_the_weights_are_written_beside_the_id(tmp_path):
    settings = {"id": "row", "subset": "age > 30", "by": "site", "estimands": "ATT"}
    folder = write(DATA.sort_values("age"), tmp_path / "table", [0.5])
    result = quietly(wate_dist.weigh, folder, "z", ["income"], partitioned=True, **settings)
    whole = quietly(wate_dist.weigh, DATA, "z", ["income"], **settings)
    with pytest.raises(InputError, match="write_weights=True"):
        result.subgroups["east"].largest_weights()
    (tmp_path / "weights").mkdir()
    (tmp_path / "weights" / "part-00007.parquet").write_text("of an earlier table")
    pickle.loads(pickle.dumps(result)).record(InParts).write_weights(str(tmp_path))
    written = pd.read_parquet(tmp_path / "weights").sort_values("id (row)")
    np.testing.assert_allclose(written["ATT"], whole.weights["ATT"], rtol=1e-9)
    np.testing.assert_allclose(written["propensity"], whole.propensity, rtol=1e-9)


@slow
def test_a_protocols_outcomes_share_their_passes(tmp_path):
    def run(data, outcomes, **settings):
        settings |= {"outcomes": outcomes, "estimands": "ATO", "smallest_cell": 5}
        return quietly(wate_dist.run_protocol, data, "z", ["age", "site"], **settings)

    timed = {"time": "days", "event": "how", "censored": "alive", "cause": "died", "horizons": 30}
    outcomes = {"Death": timed, "Score": {"outcome": "y"}, "Died": {"outcome": "died"}}
    more = {"subgroups": ["site"], "sensitivity_analyses": {"Nobody": {"subset": "age > 100"}}}
    folder = write(DATA.sort_values("z"), tmp_path / "table", [0.4])
    found, expected = run(folder, outcomes, partitioned=True, **more), run(DATA, outcomes, **more)
    pd.testing.assert_frame_equal(found.table, expected.table, rtol=1e-9)
    pd.testing.assert_frame_equal(found.summary(), expected.summary())
    assert found.methods_text() == expected.methods_text() and "<table" in found.to_html()

    one, several = (
        run(folder, {f"Score {k}": {"outcome": "y"} for k in range(count)}, partitioned=True)
        for count in (1, 5)
    )
    assert one["Score 0"].record(InParts).passes == several["Score 0"].record(InParts).passes
