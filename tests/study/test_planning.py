"""Which shards are cut, and how large they are. The seconds here are made up."""

import pytest

from wate_dist.backends.protocol import BackendSettings
from wate_dist.store.shards import Shard
from wate_dist.study.definition import Execution
from wate_dist.study.plan import Pace, gaps


def pace_of(*counts, workers=1, shard_size=None, timeout=None):
    ranges = [Shard(f"s{i}", 0, count) for i, count in enumerate(counts)]
    execution = Execution(BackendSettings("multiprocessing", task_timeout=timeout), shard_size)
    return Pace(execution, ranges, workers), ranges


@pytest.mark.parametrize(
    ("stored", "missing"),
    [
        ([], [(0, 10)]),
        ([(0, 10)], []),
        ([(1, 4), (4, 6), (7, 9)], [(0, 1), (6, 7), (9, 10)]),
        ([(0, 3), (12, 15)], [(3, 10)]),
        ([(8, 12), (14, 15)], [(0, 8)]),
    ],
)
def test_the_gaps_end_at_the_wanted_replicates(stored, missing):
    found = gaps({"a": 10}, ("",), [Shard("a", *own) for own in stored])
    assert found == [Shard("a", *own) for own in missing]


def test_a_gap_names_the_analyses_that_it_lacks():
    stored = [Shard("a", 0, 3, ("f",)), Shard("a", 3, 8, ("f",)), Shard("a", 2, 5, ("g",))]
    assert gaps({"a": 10}, ("f", "g"), stored) == [
        Shard("a", 0, 2, ("g",)),
        Shard("a", 5, 8, ("g",)),
        Shard("a", 8, 10, ("f", "g")),
    ]


@pytest.mark.parametrize(
    ("replicates", "settings", "seen", "size"),
    [
        pytest.param(1000, {}, (10, 10 / 16, 10), 32, id="two seconds"),
        pytest.param(1000, {}, (3, 0.0, 3), 24, id="eight times the last"),
        pytest.param(1000, {}, (1, 60, 1), 1, id="at least one"),
        pytest.param(1001, {"workers": 10}, (10, 0.01, 10), 26, id="four for each worker"),
        pytest.param(10**6, {}, (5000, 0.01, 5000), 10_000, id="ten thousand"),
        pytest.param(1000, {}, (10, 0.01, 100_000), 25, id="a quarter of a million rows"),
        pytest.param(1000, {"timeout": 2}, (10, 10 / 16, 10), 8, id="a quarter of the timeout"),
        pytest.param(100_000, {}, (10, 10 / 16, 10), 50, id="two thousand shards"),
        pytest.param(10**6, {}, (100, 100 / 16, 100), 128, id="eight seconds"),
        pytest.param(1000, {"shard_size": 7}, (10, 10 / 16, 10), 7, id="fixed"),
    ],
)
def test_what_limits_a_shard(replicates, settings, seen, size):
    pace, _ = pace_of(replicates, **settings)
    assert pace.size("s0") == settings.get("shard_size", 1)
    pace.observe(Shard("s0", 0, seen[0]), *seen[1:])
    assert pace.size("s0") == size


def test_other_conditions_let_a_shard_grow_sooner():
    pace, ranges = pace_of(*[1000] * 11)
    for whole in ranges:
        pace.observe(Shard(whole.scenario, 0, 1), 0.001, 1)
    assert [pace.size(whole.scenario) for whole in ranges] == [8, *range(8, 65, 8), 64, 64]


def test_the_last_shards_shrink_to_a_quarter():
    pace, ranges = pace_of(400, workers=2)
    pace.observe(Shard("s0", 0, 10), 10 / 16, 10)
    sizes = [len(shard) for shard in pace.split(ranges)]
    assert sizes == [32] * 9 + [28, 21, 15, 12, 9, 8, 8, 8, 3]


def test_the_work_left_takes_the_median_pace_for_a_scenario_not_yet_seen():
    pace, _ = pace_of(10, 10, 10, 100)
    assert pace.work() == (0, 0)
    for i, each in enumerate((1, 2, 9)):
        pace.observe(Shard(f"s{i}", 0, 2), 2 * each, 2)
    assert pace.work() == (24, 8 * 12 + 100 * 2)


def test_every_range_is_tried_first_unless_the_size_is_fixed():
    pace, ranges = pace_of(2, 2)
    assert [shard.scenario for shard in pace.split(ranges)] == ["s0", "s1", "s0", "s1"]
    pace, ranges = pace_of(5, 2, shard_size=3)
    assert pace.to_come() == 3
    assert list(pace.split(ranges)) == [Shard("s0", 0, 3), Shard("s0", 3, 5), Shard("s1", 0, 2)]


def test_an_abandoned_scenario_has_no_more_to_come():
    pace, ranges = pace_of(5, 2)
    cut = pace.split(ranges)
    assert (next(cut), pace.to_come()) == (Shard("s0", 0, 1), 6)
    pace.abandoned.add("s0")
    assert ([shard.scenario for shard in cut], pace.to_come()) == (["s1", "s1"], 0)
