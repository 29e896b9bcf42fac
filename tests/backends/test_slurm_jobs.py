"""When jobs are submitted and cancelled, on a simulated clock. `make lab` has a real Slurm."""

import re
from contextlib import nullcontext
from dataclasses import dataclass, field

import pytest

from wate_dist import InputError, RunError
from wate_dist.backends.protocol import BackendSettings
from wate_dist.backends.slurm.commands import JobState, SlurmError
from wate_dist.backends.slurm.jobs import LOGS, JobKeeper

HOUR = 3600
TOO_SHORT = (
    "3 Slurm jobs reached their time limit, and no task finished while they ran. "
    "Raise backend.slurm_time, or lower any shard_size."
)
QUEUED = JobState("PENDING", "Priority")


@dataclass
class Cluster:
    """Stands for the queue and for the workers."""

    states: dict = field(default_factory=dict)
    workers: dict = field(default_factory=dict)
    calls: list = field(default_factory=list)
    cancelled: list = field(default_factory=list)
    limit: int = 99
    is_down: bool = False
    new_state: JobState = QUEUED
    now: int = 0

    def live(self):
        return [job for job, state in self.states.items() if not state.has_ended]

    def submit(self):
        self.calls.append("sbatch")
        if len(self.live()) >= self.limit:
            raise SlurmError("QOSMaxSubmitJobPerUserLimit")
        self.states[job := str(len(self.states) + 1)] = self.new_state
        return job

    def jobs(self):
        self.calls.append("squeue")
        if self.is_down:
            raise SlurmError("Socket timed out")
        return dict(self.states)

    def cancel(self, jobs):
        self.cancelled += jobs
        for job in jobs:
            self.end(job, "CANCELLED")

    def busy(self):
        return dict(self.workers)

    def retire(self, jobs):
        assert not any(self.workers.get(job) for job in jobs)

    def start(self, job):
        self.states[job], self.workers[job] = JobState("RUNNING"), True

    def end(self, job, state):
        self.states[job] = JobState(state)
        self.workers.pop(job, None)

    def wait(self, seconds, tasks=1000):
        if not self.now:
            self.keeper = JobKeeper(self, self, most=4, cores=8)
        self.keeper.tasks = tasks
        for _ in range(seconds):
            self.now += 1
            self.keeper.tend(self.now)


def test_queued_jobs_keep_their_places_and_slurm_is_seldom_asked(capsys):
    (cluster := Cluster()).wait(HOUR)
    assert (cluster.live(), cluster.cancelled) == (["1", "2", "3", "4"], [])
    assert cluster.calls.count("sbatch") == 4
    assert cluster.calls.count("squeue") <= HOUR / 30 + 1
    said = capsys.readouterr().err
    assert said == "Slurm has 0 jobs running, and 4 waiting (4 for Priority).\n"


def test_a_job_that_ends_is_replaced_while_another_lives(capsys):
    (cluster := Cluster()).wait(60)
    cluster.start("1"), cluster.start("2"), cluster.wait(60)
    cluster.end("1", "TIMEOUT"), cluster.wait(31)
    assert (cluster.live(), cluster.cancelled) == (["2", "3", "4", "5"], [])
    assert "job 1 has ended as TIMEOUT" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("state", "evictions"),
    [
        ("TIMEOUT", 1),
        ("CANCELLED", 1),
        ("PENDING", 1),
        ("OUT_OF_MEMORY", 0),
        ("FAILED", 0),
        ("COMPLETED", 0),
    ],
)
def test_tasks_are_blamed_only_for_an_ending_that_they_may_have_caused(state, evictions):
    (cluster := Cluster()).wait(60)
    cluster.start("1"), cluster.wait(60)
    cluster.end("1", "COMPLETING"), cluster.wait(11)
    assert (cluster.keeper.evictions, len(cluster.states)) == (0, 5)
    cluster.end("1", state), cluster.wait(11)
    assert cluster.keeper.evictions == evictions


@pytest.mark.parametrize("finishing", [0, 1])
def test_time_limits_stop_the_run_only_if_no_task_fits_in_them(finishing):
    (cluster := Cluster()).wait(60)
    with nullcontext() if finishing else pytest.raises(RunError, match=re.escape(TOO_SHORT)):
        for job in "123456":
            cluster.start(job), cluster.wait(60)
            cluster.keeper.finished += finishing
            cluster.end(job, "TIMEOUT"), cluster.wait(60)
    assert cluster.keeper.evictions == (6 if finishing else 3)


def test_waiting_jobs_that_someone_cancels_are_replaced(capsys):
    (cluster := Cluster()).wait(60)
    cluster.cancel("1234"), cluster.wait(600)
    assert len(cluster.live()) == 4 and ".log" not in capsys.readouterr().err


@pytest.mark.parametrize(("tasks", "jobs"), [(0, 1), (8, 1), (9, 2), (24, 3), (25, 4)])
def test_a_small_study_asks_for_few_jobs(tasks, jobs):
    (cluster := Cluster()).wait(100, tasks)
    assert len(cluster.states) == jobs


def test_the_surplus_is_the_newest_waiting_jobs_and_then_idle_ones():
    (cluster := Cluster()).wait(60)
    cluster.start("1"), cluster.start("4")
    cluster.wait(60, tasks=20)
    assert cluster.cancelled == ["3"]
    cluster.wait(60, tasks=2)
    assert cluster.cancelled == ["3", "2"]  # both running jobs have a task
    cluster.workers["1"] = False
    cluster.wait(60, tasks=1)
    assert (cluster.live(), len(cluster.states)) == (["4"], 4)


def test_a_limit_on_submissions_is_waited_out(capsys):
    (cluster := Cluster(limit=2)).wait(HOUR)
    assert len(cluster.live()) == 2 and cluster.calls.count("sbatch") <= 12
    assert capsys.readouterr().err.count("QOSMaxSubmitJobPerUserLimit") == 1
    cluster.limit = 9
    cluster.wait(610)
    assert len(cluster.live()) == 4


def test_a_silent_controller_changes_nothing():
    (cluster := Cluster()).wait(60)
    cluster.is_down = True
    cluster.wait(HOUR)
    assert (len(cluster.states), cluster.cancelled) == (4, [])


def test_a_job_whose_submission_got_no_answer_is_not_submitted_twice():
    class Slow(Cluster):
        def submit(self):
            super().submit()
            raise SlurmError("Socket timed out on send/recv operation")

    (cluster := Slow()).wait(HOUR)
    assert (len(cluster.states), cluster.cancelled) == (4, [])


def test_a_stale_listing_does_not_end_a_new_job():
    class Cached(Cluster):
        def jobs(self):
            return super().jobs() if self.now > 45 else {}

    (cluster := Cached()).wait(HOUR)
    assert (len(cluster.states), cluster.cancelled) == (4, [])


def test_jobs_that_cannot_start_their_workers_stop_the_run():
    cluster = Cluster(new_state=JobState("FAILED"))
    with pytest.raises(RunError, match=r"as FAILED before its workers.*wate-dist-logs/3\.log"):
        cluster.wait(HOUR)
    assert len(cluster.states) == 4


def test_a_bad_node_slows_submissions_but_does_not_stop_the_run():
    (cluster := Cluster()).wait(60)
    cluster.start("1")
    cluster.new_state = JobState("FAILED")
    cluster.end("2", "FAILED")
    cluster.wait(HOUR)
    assert 5 < cluster.calls.count("sbatch") < 15


@pytest.mark.parametrize(
    ("given", "megabytes"),
    [(16000, 16000), ("16000", 16000), ("16G", 16384), ("16GiB", 16384), ("1.5 gb", 1536), (0, 0)],
)
def test_memory_means_what_it_means_to_slurm(given, megabytes):
    assert BackendSettings("slurm", slurm_memory=given).slurm_megabytes == megabytes


@pytest.mark.parametrize("given", ["lots", "-1", "16 Gb/core", True])
def test_memory_that_is_no_size(given):
    with pytest.raises(InputError, match="Give megabytes"):
        BackendSettings("slurm", slurm_memory=given)


def test_a_job_that_is_requeued_before_any_look_is_known_to_have_run(capsys):
    (cluster := Cluster()).wait(60)
    cluster.start("1"), cluster.wait(1)
    cluster.end("1", "PENDING"), cluster.wait(10)
    assert cluster.keeper.evictions == 1 and "job 1 was requeued" in capsys.readouterr().err


def test_slurm_is_asked_soon_only_after_a_change(capsys):
    (cluster := Cluster()).wait(11)
    assert "4 for Priority" in capsys.readouterr().err
    cluster.start("1"), cluster.calls.clear(), cluster.wait(300)
    assert cluster.calls == ["squeue"] * 10
    cluster.cancel("2"), cluster.wait(31)
    assert "job 2 was cancelled by someone else" in capsys.readouterr().err


def test_a_job_that_slurm_has_forgotten_is_missed_at_once(capsys):
    (cluster := Cluster()).wait(60)
    cluster.start("1"), cluster.wait(53)
    del cluster.states["1"], cluster.workers["1"]
    cluster.limit = 0
    cluster.wait(1)
    assert "job 1 has ended as UNKNOWN" in capsys.readouterr().err


def test_only_time_limits_in_a_row_count_as_in_vain():
    (cluster := Cluster()).wait(60)
    cluster.keeper.finished = 5
    endings = ["TIMEOUT", "TIMEOUT", "some work", "TIMEOUT", "FAILED", "TIMEOUT", "TIMEOUT"]
    with pytest.raises(RunError, match="3 Slurm jobs reached"):
        for job, ending in enumerate(endings, 1):
            cluster.start(str(job)), cluster.wait(60)
            cluster.keeper.finished += ending == "some work"
            cluster.end(str(job), "FAILED" if ending == "FAILED" else "TIMEOUT"), cluster.wait(60)
    assert job == len(endings)


def test_a_requeued_job_is_one_eviction_however_long_it_waits():
    (cluster := Cluster()).wait(60)
    cluster.start("1"), cluster.wait(60)
    cluster.end("1", "PENDING"), cluster.wait(600)
    assert cluster.keeper.evictions == 1


def test_cancellations_slow_submissions_but_are_no_false_starts():
    (cluster := Cluster()).wait(60)
    cluster.cancel("123"), cluster.wait(40)
    assert len(cluster.states) == 4
    cluster.end("4", "FAILED"), cluster.wait(HOUR)
    assert len(cluster.live()) == 4


def test_a_job_that_starts_well_ends_the_run_of_setbacks():
    (cluster := Cluster()).wait(60)
    cluster.cancel("1234"), cluster.wait(HOUR)
    cluster.start("5"), cluster.wait(60)
    cluster.cancel("6"), cluster.wait(100)
    assert len(cluster.live()) == 4


def test_a_false_start_is_told_with_its_job_and_slurm_is_not_pestered(capsys):
    (cluster := Cluster()).wait(60)
    cluster.end("2", "FAILED"), cluster.end("3", "FAILED"), cluster.wait(31)
    assert "Slurm job 2 has ended as FAILED before" in capsys.readouterr().err
    cluster.start("1"), cluster.wait(60), cluster.end("1", "COMPLETING")
    cluster.calls.clear(), cluster.wait(60)
    assert cluster.calls.count("squeue") <= 7


def test_a_job_that_fails_to_start_is_told_with_its_state_beside_one_that_is_completing(capsys):
    (cluster := Cluster()).wait(60)
    cluster.end("1", "COMPLETING"), cluster.end("2", "NODE_FAIL"), cluster.wait(31)
    assert "job 2 has ended as NODE_FAIL before its workers" in capsys.readouterr().err


def test_a_job_that_is_requeued_before_its_workers_came_is_no_eviction():
    (cluster := Cluster()).wait(60)
    cluster.states["1"] = JobState("RUNNING")
    cluster.wait(60)
    cluster.states["1"] = QUEUED
    cluster.wait(60)
    assert cluster.keeper.evictions == 0


def test_slurm_is_seldom_asked_again_once_an_ending_is_known():
    (cluster := Cluster()).wait(60)
    cluster.start("1"), cluster.wait(60)
    cluster.end("1", "TIMEOUT"), cluster.wait(60)
    cluster.calls.clear(), cluster.wait(600)
    assert cluster.calls.count("squeue") <= 600 / 30 + 1


def test_workers_of_a_job_that_has_ended_do_not_bring_it_back():
    (cluster := Cluster()).wait(60)
    cluster.workers["99"] = True
    cluster.wait(1)
    assert "0 jobs running" in cluster.keeper.describe()


def test_what_is_said_of_each_ending(capsys):
    (cluster := Cluster()).wait(60)
    cluster.start("1"), cluster.start("2"), cluster.wait(60)
    cluster.end("1", "PREEMPTED"), cluster.end("2", "PENDING")
    cluster.end("3", "CANCELLED"), cluster.end("4", "FAILED"), cluster.wait(31)
    assert [line for line in capsys.readouterr().err.splitlines() if "Slurm job" in line] == [
        "Slurm job 1 has ended as PREEMPTED. Its tasks run again elsewhere.",
        "Slurm job 3 was cancelled by someone else. Another will take its place.",
        f"Slurm job 4 has ended as FAILED before its workers reached the driver. See {LOGS}/4.log.",
        "Slurm job 2 was requeued. Its tasks run again elsewhere.",
    ]
