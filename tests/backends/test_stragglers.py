"""Tasks that a silent node holds, on a clock that the test moves."""

import queue
from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from tests.support import assert_same_rows, command, rows_of
from wate_dist.backends import scheduler, stragglers
from wate_dist.backends.protocol import BackendSettings
from wate_dist.backends.scheduler import Pool


class Cluster:
    """Tasks take `seconds` in their order. The first `lost[item]` copies never answer."""

    place, shares_fate = "a model", False

    def __init__(self, monkeypatch, lost, cores=2, seconds=2, elastic=True):
        self.lost, self.size, self.seconds, self.elastic = dict(lost), cores, seconds, elastic
        self.now, self.queue, self.submitted, self.cancelled = 0, [], [], []
        clock = SimpleNamespace(monotonic=lambda: self.now)
        monkeypatch.setattr(scheduler, "time", clock)
        model = SimpleNamespace(SimpleQueue=lambda: Ticking(self), Empty=queue.Empty)
        monkeypatch.setattr(scheduler, "queue", model)

    def submit(self, item):
        self.submitted.append(item)
        future = Future()
        future.item, future.left = item, self.seconds
        if self.lost.get(item):
            self.lost[item] -= 1
        else:
            self.queue.append(future)
        return future

    def tick(self):
        self.now += 1
        assert self.now < 50_000
        for future in self.queue[: self.size]:
            future.left -= 1
            if not future.left:
                self.queue.remove(future)
                future.set_result(future.item)

    def cancel(self, future):
        self.cancelled.append(future.item)

    def cores(self):
        return self.size

    def hosts(self):
        return 1

    def capacity(self):
        return BackendSettings().window(self.size, self.elastic)

    def run(self, count, **settings):
        """When each item was finished."""
        outcomes = Pool(self, BackendSettings(**settings)).run(range(count))
        finished = [(each.value, self.now) for each in outcomes]
        assert sorted(item for item, _ in finished) == list(range(count))
        return dict(finished)


class Ticking(list):
    def __init__(self, cluster):
        self.cluster, self.put = cluster, self.append

    def get(self, timeout):
        if not self:
            self.cluster.tick()
        if not self:
            raise queue.Empty
        return self.pop(0)


@pytest.mark.parametrize(("seconds", "limit"), [(1, None), (8, None), (8, 10), (40, 50)])
def test_a_long_queue_is_not_taken_for_a_loss(monkeypatch, seconds, limit):
    cluster = Cluster(monkeypatch, {}, seconds=seconds)
    cluster.run(200, task_timeout=limit)
    assert cluster.submitted == list(range(200))


def test_long_tasks_under_a_generous_limit_are_not_repeated(monkeypatch):
    cluster = Cluster(monkeypatch, {}, seconds=600)
    cluster.run(20, task_timeout=900)
    assert cluster.submitted == list(range(20))


def test_long_tasks_without_a_limit_are_repeated_only_at_first(monkeypatch):
    cluster = Cluster(monkeypatch, {}, seconds=600)
    cluster.run(20)
    assert {item for item in range(20) if cluster.submitted.count(item) > 1} == {0, 1}


@pytest.mark.parametrize("elastic", [False, True])
def test_an_idle_worker_takes_the_last_straggler(monkeypatch, elastic):
    cluster = Cluster(monkeypatch, {9: 1}, elastic=elastic)
    assert cluster.run(10)[9] < 25
    assert cluster.cancelled == [9]


def test_a_lost_task_is_replaced_long_before_the_end(monkeypatch):
    finished = Cluster(monkeypatch, {3: 1}).run(1000)
    assert finished[3] < 200 < 900 < finished[999]


@pytest.mark.parametrize(("limit", "seconds"), [(None, 70), (5, 30)])
def test_the_only_worker_is_silent(monkeypatch, limit, seconds):
    assert Cluster(monkeypatch, {0: 1}, cores=1).run(1, task_timeout=limit)[0] < seconds


def test_every_copy_but_the_last_is_lost(monkeypatch):
    cluster = Cluster(monkeypatch, {4: 5})
    cluster.run(5)
    assert cluster.cancelled == [4] * 5


def test_the_size_of_a_cluster_is_told(monkeypatch, capsys):
    Cluster(monkeypatch, {}, cores=3).run(100)
    assert capsys.readouterr().err == "The cluster has 3 cores on 1 host.\n"


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["multiprocessing", "ray"])
def test_a_real_worker_stalls(steered, undisturbed, backend, monkeypatch):
    monkeypatch.setattr(stragglers, "STRAGGLER_SECONDS", 1)
    steered.order("stall-11")
    assert command("run", *steered.arguments, f"backend={backend}", "backend.workers=2") == 0
    assert not (steered.controls / "stall-11").exists()
    assert_same_rows(rows_of(steered.output), undisturbed)
