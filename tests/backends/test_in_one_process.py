"""What workers and drivers do, against stand-ins. The slow tests repeat it with real processes."""

import faulthandler
import importlib
import os
import re
import signal
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

from tests.support import command
from wate_dist import RunError, calibrate, notices
from wate_dist import run as run_command
from wate_dist.backends import dask_client, mapping, process, protocol, scheduler, shipping, stops
from wate_dist.backends.protocol import BackendSettings, Job, NoWorkerError
from wate_dist.backends.ray import Surroundings, embedded, return_home
from wate_dist.backends.ray.embedded import starting_quickly
from wate_dist.backends.slurm import cluster
from wate_dist.cli import command as commands
from wate_dist.store import opening

on_posix = pytest.mark.skipif(os.name != "posix", reason="Windows has no such signals")


def spin(limit, seconds=5, **options):
    """As a user's code may, it catches every Exception."""
    with stops.time_limit(limit, **options):
        for _ in range(round(100 * seconds)):
            with suppress(Exception):
                time.sleep(0.01)
    return "finished"


@pytest.mark.parametrize("in_thread", [False, True])
def test_a_time_limit_stops_only_what_overruns_it(in_thread):
    with ThreadPoolExecutor(1) as pool:

        def run(*arguments):
            return pool.submit(spin, *arguments).result() if in_thread else spin(*arguments)

        with pytest.raises(stops.TaskTimeoutError, match=r"over backend\.task_timeout=0\.02 sec"):
            run(0.02)
        assert run(0.2, 0) == run(None, 0.3) == "finished"  # the first left no alarm behind


@on_posix
@pytest.mark.parametrize("may_exit", [False, True])
def test_a_limit_leaves_the_process_as_it_was(may_exit, monkeypatch):
    monkeypatch.setattr(stops, "faulthandler", watchdog := mock.create_autospec(faulthandler))
    before = signal.getsignal(signal.SIGALRM)
    with stops.time_limit(30, may_exit=may_exit):
        assert signal.getitimer(signal.ITIMER_REAL)[1] == 1  # it rings again if it is swallowed
    assert signal.getsignal(signal.SIGALRM) == before
    assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)
    armed = [mock.call.dump_traceback_later(40, file=mock.ANY, exit=True)]
    assert watchdog.mock_calls == [*armed, mock.call.cancel_dump_traceback_later()] * may_exit


@pytest.mark.parametrize("may_exit", [False, True])
def test_only_a_worker_is_ended_for_being_deaf(may_exit, monkeypatch):
    statuses = []
    monkeypatch.setattr(stops, "GRACE_SECONDS", 0.01)
    monkeypatch.setattr(stops, "os", SimpleNamespace(_exit=statuses.append))

    def deaf():
        with stops.time_limit(0.01, may_exit=may_exit):
            with suppress(BaseException):
                spin(None)
            spin(None, 0.2)

    (thread := threading.Thread(target=deaf)).start()
    thread.join()
    assert statuses == [1] * may_exit


class Queue:
    """Each submission takes the next of `outcomes`: an error, an eviction, or a result."""

    place, elastic, shares_fate = "a model", True, False

    def __init__(self, outcomes=(), cores=1):
        self.outcomes, self.size, self.evicted, self.expected = list(outcomes), cores, 0, []

    def submit(self, item):
        future, outcome = Future(), self.outcomes.pop(0)
        self.evicted += outcome == "evicted"
        if outcome == "done":
            future.set_result(item)
        else:
            future.set_exception(NoWorkerError() if outcome == "unsent" else OSError("lost"))
        return future

    def cores(self):
        return self.size

    capacity = cores

    def expect(self, tasks):
        self.expected.append(tasks)

    def evictions(self):
        return self.evicted

    def queue_in_words(self):
        return "Two jobs wait."


@pytest.mark.parametrize(
    ("outcomes", "error"),
    [
        ("lost lost done", None),
        ("lost lost lost", "OSError: lost"),
        ("lost unsent unsent lost done", None),
        ("lost evicted lost lost done", None),
        ("lost evicted lost lost lost", "OSError: lost"),
        ("evicted evicted lost evicted lost lost done", None),
    ],
)
def test_which_failures_count_against_a_task(outcomes, error):
    queue = Queue(outcomes.split())
    (finished,) = scheduler.Pool(queue, BackendSettings()).run(["a"])
    assert (finished.error, queue.outcomes) == (error, [])
    assert (queue.expected[0], queue.expected[-1]) == (1, 0)


def test_an_eviction_forgives_the_tasks_that_still_run():
    queue = Queue(["lost", "lost", "lost", "lost", "done"])
    run = scheduler._Run(queue, None, ["a"], lambda item: ())
    for _ in range(2):
        run.feed(1), run.next_outcome()
    run.feed(1)  # its last attempt
    queue.evicted = 1
    run.feed(1)
    assert run.tasks["a"].attempt == 1


@pytest.mark.parametrize(
    ("elastic", "limit", "seconds"), [(True, 30, 30), (False, 30, 30), (False, None, 60)]
)
def test_how_long_a_run_waits_for_workers(elastic, limit, seconds, monkeypatch):
    clock, queue = SimpleNamespace(now=100), Queue(cores=0)
    monkeypatch.setattr(scheduler, "time", SimpleNamespace(monotonic=lambda: clock.now))
    queue.elastic = elastic
    census = scheduler.Census(queue, BackendSettings(no_workers_timeout=limit))
    clock.now += seconds
    census.take(1)
    clock.now += 1
    with pytest.raises(RunError, match=rf"a model for .*={seconds} seconds\. Two jobs wait\."):
        census.take(1)


def test_a_cluster_without_a_queue_is_waited_for(monkeypatch):
    clock = iter(range(0, 10**7, 1000))
    monkeypatch.setattr(scheduler, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    census = scheduler.Census(SimpleNamespace(elastic=True, cores=lambda: 0), BackendSettings())
    census.take(1)
    assert census.why_no_workers() == "Check its autoscaler and quotas."


def test_slurm_hears_of_finished_tasks_alone(monkeypatch):
    monkeypatch.setattr(cluster.DaskBackend, "submit", lambda self, item: Future())
    backend = object.__new__(cluster.SlurmBackend)
    backend._keeper = SimpleNamespace(finished=0, evictions=4)
    first, second, third = map(backend.submit, "abc")
    first.set_result(1), second.set_result(2), third.set_exception(OSError())
    assert (backend._keeper.finished, backend.evictions()) == (2, 4)


def test_every_role_of_a_slurm_cluster_has_its_keys(tmp_path):
    pytest.importorskip("distributed")
    security = cluster._security(tmp_path)
    for role in ("client", "scheduler", "worker"):
        arguments = security.get_connection_args(role)
        assert arguments["require_encryption"] and arguments["ssl_context"]
        assert security.get_tls_config_for_role(role)["key"] == str(tmp_path / "key.pem")


@pytest.mark.skipif(sys.platform == "win32", reason="it serves the embedded Ray")
def test_a_worker_takes_on_the_drivers_surroundings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", ["the driver's", *sys.path])
    with mock.patch.dict(os.environ, CHANGED="driver"):
        os.environ.pop("OMP_NUM_THREADS", None)
        driver = Surroundings.here()
        os.chdir(tmp_path.parent), sys.path.pop(0)
        os.environ.update(CHANGED="worker", STALE="1", RAY_OWN="1", OMP_NUM_THREADS="1")
        driver.adopt()
        assert Surroundings.here() == Surroundings(
            tmp_path, driver.path, driver.variables | {"RAY_OWN": "1", "OMP_NUM_THREADS": "1"}
        )


@pytest.mark.parametrize(("real", "home"), [("", "scratch"), ("real", "real")])
def test_a_clusters_worker_goes_back_to_the_real_home(real, home):
    with mock.patch.dict(os.environ, HOME="scratch", WATE_DIST_HOME=real):
        return_home()
        assert os.environ["HOME"] == home


def test_the_shortcuts_of_rays_start_are_undone():
    events, answers = [], iter([[], [], ["the node"]])

    class Node:
        def start_monitor(self):
            events.append("monitor")

        start_api_server = start_log_monitor = start_monitor

        def start_ray_processes(self):
            events.append("processes")

        def get_gcs_client(self):
            return SimpleNamespace(get_all_node_info=lambda timeout: next(answers))

    utils = SimpleNamespace(get_dashboard_dependency_error=lambda: None)
    private = SimpleNamespace(node=SimpleNamespace(Node=Node), utils=utils)
    with starting_quickly(SimpleNamespace(_private=private)):
        Node().start_monitor(), Node().start_api_server(), Node().start_log_monitor()
        Node().start_ray_processes()
        assert isinstance(utils.get_dashboard_dependency_error(), ImportError)
    assert (events, list(answers)) == (["processes"], [])
    Node().start_monitor()
    assert events[-1] == "monitor" and utils.get_dashboard_dependency_error() is None


def test_a_worker_imports_a_users_module_anew_for_each_call(tmp_path, monkeypatch):
    (tmp_path / "a_users_module.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(shipping, "_CALLS", [])
    monkeypatch.setattr(shipping, "is_users_own", "a_users_module".__eq__)
    for name in ("leave_notices_to_the_driver", "keep_freed_memory"):
        monkeypatch.setattr(protocol, name, lambda: None)
    before = importlib.import_module("a_users_module")
    jobs = [Job(lambda _, name: importlib.import_module(name), None, driver="far") for _ in "ab"]
    first, second, again = (job.run("a_users_module") for job in (*jobs, jobs[0]))
    del sys.modules["a_users_module"]
    assert before is first is not second is again


def test_only_the_second_of_several_signals_is_ignored(request):
    request.addfinalizer(
        partial(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, print))
    )
    raised = []
    with commands.interruptible():
        for _ in range(3):
            try:
                signal.getsignal(signal.SIGTERM)(signal.SIGTERM, None)
                raised.append(False)
            except KeyboardInterrupt:
                raised.append(True)
    commands.received.clear()
    assert raised == [True, False, True] and signal.getsignal(signal.SIGTERM) is print


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (None, 130)])
def test_an_interrupt_that_a_library_disguises(number, status, monkeypatch, capsys):
    def run(self, given):
        if number is None:
            raise KeyboardInterrupt
        with suppress(KeyboardInterrupt):
            signal.getsignal(number)(number, None)
        raise SystemError("a callback failed")

    monkeypatch.setattr(commands.Command, "run", run)
    assert command("analyze") == status and capsys.readouterr().err == "Interrupted.\n"
    commands.received.clear()


def test_a_task_that_overran_is_not_tried_again():
    class Slow(Queue):
        def submit(self, item):
            (future := Future()).set_exception(stops.TaskTimeoutError(self.outcomes.pop(0)))
            return future

    assert [own.error for own in scheduler.Pool(Slow("12"), BackendSettings()).run("a")] == ["1"]


def test_a_clusters_size_is_told_every_ten_seconds_at_most(monkeypatch, capsys):
    clock, queue = SimpleNamespace(now=100), Queue()
    queue.hosts = lambda: 1
    monkeypatch.setattr(scheduler, "time", SimpleNamespace(monotonic=lambda: clock.now))
    census = scheduler.Census(queue, BackendSettings(no_workers_timeout=5))
    for clock.now, queue.size in [(100, 1), (110, 2), (111, 3), (112, 0)]:
        census.take(1)
    assert re.findall(r"has (\d)", capsys.readouterr().err) == ["1", "3"]


def test_a_task_that_cannot_be_sent_is_no_attempt():
    backend = object.__new__(dask_client.DaskBackend)
    backend._scattered = backend._job = None
    backend._client = mock.Mock(**{"scatter.side_effect": TimeoutError})
    assert isinstance(backend.submit("a").exception(timeout=0), NoWorkerError)


def test_a_command_runs_outside_the_main_thread_and_after_an_interrupted_one():
    commands.received.append(signal.SIGINT)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(command, "run", "+scenario=model2", "--cfg", "job").result() == 0
    assert not commands.received


def test_a_worker_keeps_the_packages_that_are_installed(monkeypatch):
    monkeypatch.setattr(shipping, "_CALLS", ["first"])
    monkeypatch.setattr(shipping, "is_users_own", {"__main__", "os.path"}.__contains__)
    monkeypatch.setattr(shipping, "_local_files", forgotten := mock.Mock(return_value={}))
    shipping.forget_modules_before("second")
    forgotten.assert_not_called()


def test_a_worker_that_heeds_its_limit_is_not_ended(monkeypatch):
    statuses = []
    monkeypatch.setattr(stops, "GRACE_SECONDS", 5)
    monkeypatch.setattr(stops, "os", SimpleNamespace(_exit=statuses.append))
    with ThreadPoolExecutor(1) as pool:
        error = pool.submit(spin, 0.01, may_exit=True).exception()
    assert isinstance(error, stops.TaskTimeoutError) and not statuses


def test_a_process_of_our_own_collects_its_garbage_seldom(monkeypatch):
    monkeypatch.setattr(process, "gc", collector := mock.Mock())
    monkeypatch.setattr(process, "atexit", at_exit := mock.Mock())
    process.collect_garbage_seldom.__wrapped__()
    assert collector.set_threshold.call_args.args[0] > 10_000
    at_exit.register.assert_called_once_with(collector.freeze)


def test_a_study_without_an_output_is_removed_at_exit(monkeypatch):
    monkeypatch.setattr(opening, "atexit", at_exit := mock.Mock())
    folder = opening.folder()
    remove, *arguments = at_exit.register.call_args.args
    for _ in range(2):  # the user may have removed it first
        remove(*arguments, **at_exit.register.call_args.kwargs)
    assert not Path(folder).exists()


@pytest.mark.skipif(sys.platform == "win32", reason="it serves the embedded Ray")
def test_surroundings_are_a_copy_and_bring_their_time_zone(monkeypatch):
    monkeypatch.setattr(sys, "path", path := list(sys.path))
    monkeypatch.setattr(time, "tzset", zone := mock.Mock())
    with mock.patch.dict(os.environ):
        driver = Surroundings.here()
        path.append("the worker's"), os.environ.update(THE_WORKERS="1")
        driver.adopt()
        assert "the worker's" not in path and "THE_WORKERS" not in os.environ
    zone.assert_called_once()


@pytest.mark.parametrize("answers", [ConnectionError(), [[]] * 99])
def test_a_node_that_never_registers_is_left_to_ray(answers, monkeypatch):
    monkeypatch.setattr(embedded, "_REGISTRATION_SECONDS", 0.03)
    node = mock.Mock(**{"get_gcs_client.return_value.get_all_node_info.side_effect": answers})
    embedded._until_registered(id)(node)
    assert node.get_gcs_client.call_count <= 3


def test_a_ray_without_the_slow_services_starts_as_it_is():
    private = SimpleNamespace(node=SimpleNamespace(Node=Queue), utils=SimpleNamespace())
    with starting_quickly(SimpleNamespace(_private=private)):
        assert not hasattr(Queue, "start_monitor")


def test_the_size_of_a_fixed_pool_is_not_told(capsys):
    queue = Queue()
    queue.hosts, queue.elastic = lambda: 1, False
    scheduler.Census(queue, BackendSettings()).take(1)
    assert not capsys.readouterr().err


def test_a_task_that_was_never_sent_goes_first():
    run = scheduler._Run(Queue(), None, [], lambda item: ())
    run._after_failure("failed", 1, OSError()), run._after_failure("unsent", 1, NoWorkerError())
    assert list(run._retries) == [("unsent", 1), ("failed", 2)]


def test_a_new_call_finds_new_modules_and_keeps_the_main_ones(monkeypatch):
    monkeypatch.setattr(shipping, "_CALLS", ["first"])
    monkeypatch.setitem(sys.modules, "__mp_main__", sys.modules["__main__"])
    monkeypatch.setattr(shipping, "is_users_own", "__mp_main__".__eq__)
    monkeypatch.setattr(shipping, "_local_files", forgotten := mock.Mock(return_value={}))
    monkeypatch.setattr(importlib, "invalidate_caches", refreshed := mock.Mock())
    shipping.forget_modules_before("second")
    assert (forgotten.call_count, refreshed.call_count) == (0, 1)


def test_the_watcher_of_a_limit_does_not_keep_a_process_alive():
    def new_threads():
        before = set(threading.enumerate())
        with stops.time_limit(30):
            return set(threading.enumerate()) - before

    with ThreadPoolExecutor(1) as pool:
        assert [thread.daemon for thread in pool.submit(new_threads).result()] == [True]


def test_both_commands_look_for_a_swallowed_interrupt_as_they_advance(monkeypatch, capsys):
    monkeypatch.setattr(run_command, "study_job", study := mock.Mock())
    monkeypatch.setattr(calibrate, "calibration_job", calibration := mock.Mock())
    run_command.prepare(None), calibrate.prepare(None)
    _, warn, on_advance = calibration.call_args.args
    assert study.call_args.args[1] is on_advance is commands.check
    warn(SimpleNamespace(code="a_code", message="A doubt."))
    assert capsys.readouterr().err == "Warning: A doubt.\n"


@on_posix
def test_a_temporary_folder_is_known_through_a_link(tmp_path, monkeypatch):
    (tmp_path / "real").mkdir(), (tmp_path / "link").symlink_to(tmp_path / "real")
    monkeypatch.setattr(opening.tempfile, "tempdir", str(tmp_path / "link"))
    folder = opening.folder()
    assert opening.is_temporary(folder) and Path(folder).name.startswith("wate_dist-")


@pytest.mark.parametrize(("in_worker", "said"), [(False, "1/2 folds\n"), (True, "")])
def test_only_the_driver_counts_what_is_done(in_worker, said, monkeypatch, capsys):
    monkeypatch.setattr(mapping, "_LINE_SECONDS", -1)
    monkeypatch.setattr(notices, "_IN_A_WORKER", SimpleNamespace(is_set=lambda: in_worker))
    assert list(mapping.map_in_order(BackendSettings("serial"), max, 2, [1, 3], "folds")) == [2, 3]
    assert capsys.readouterr().err == said


@on_posix
def test_an_alarm_is_set_for_the_limit():
    with stops.time_limit(3000):
        assert signal.getitimer(signal.ITIMER_REAL)[0] > 2000


def test_two_evictions_at_once_forgive_the_tasks_once():
    queue = Queue(["lost"] * 3)
    queue.evicted = 2
    (finished,) = scheduler.Pool(queue, BackendSettings()).run(["a"])
    assert finished.error == "OSError: lost"


def test_a_users_package_is_forgotten_with_its_modules(monkeypatch):
    names = ["a_package", "a_package.inner"]
    for name in names:
        monkeypatch.setitem(sys.modules, name, SimpleNamespace())
    monkeypatch.setattr(shipping, "_CALLS", ["first"])
    monkeypatch.setattr(shipping, "is_users_own", "a_package".__eq__)
    monkeypatch.setattr(shipping, "_local_files", lambda name: names)
    shipping.forget_modules_before("second")
    assert sys.modules.keys().isdisjoint(names)


def test_a_cluster_with_no_cores_is_said_to_have_no_workers(capsys):
    queue = Queue(cores=0)
    queue.hosts = lambda: 0
    scheduler.Census(queue, BackendSettings()).take(1)
    assert capsys.readouterr().err == "The cluster has no workers.\n"


def test_a_slurm_cluster_is_encrypted_and_its_import_leaves_signals_alone(monkeypatch, tmp_path):
    class Jobqueue:
        def __getattr__(self, name):
            if name != "SLURMCluster":
                raise AttributeError(name)
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            return SimpleNamespace

    handler = signal.getsignal(signal.SIGINT)
    monkeypatch.setitem(sys.modules, "dask_jobqueue", Jobqueue())
    monkeypatch.setitem(sys.modules, "cryptography", SimpleNamespace())
    monkeypatch.setattr(cluster, "_security", lambda folder: folder)
    made = cluster._cluster(BackendSettings("dask", slurm_jobs=1), str(tmp_path))
    assert signal.signal(signal.SIGINT, handler) is handler
    assert made.security == tmp_path
