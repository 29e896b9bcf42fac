"""A study on S3 under a seeded schedule of faults must end with exactly a serial run's rows."""

import argparse
import os
import random
import signal
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd
import psutil
import s3fs

from scripts.benchmarks.timing import quietly
from tests.conftest import Steered
from tests.processes import alive, descendants, driver, wait_for
from tests.ray_cluster import Cluster, ray_cluster
from tests.s3_server import BUCKET, S3Server
from tests.scenarios.steered import StoppedLearner
from tests.support import analyse, assert_same_numbers, patients, rows_of
from wate_dist import run_study

ROOT = f"{BUCKET}/chaos"
AHEAD = 3000  # replicates beyond those stored, so that every fault finds work in progress
Process = subprocess.Popen[str]


class Trial(ExitStack):
    def __init__(self, seed: int, folder: Path, server: S3Server, cluster: Cluster) -> None:
        super().__init__()
        self.rng, self.server, self.cluster = random.Random(seed), server, cluster
        self.study, self.replicates, self.nodes = Steered(folder, f"s3://{ROOT}"), 0, 0
        self.s3 = s3fs.S3FileSystem(use_listings_cache=False, skip_instance_cache=True)
        self.log = (folder / "drivers.log").open("a")
        self.cluster_is_held = False
        self.study.order("slow")
        cluster.ask("add 0")
        self.driver = self.start()

    def shards(self) -> list[str]:
        return self.s3.glob(f"{ROOT}/replicates/*.parquet")

    def start(self, extend: bool = True) -> Process:
        """A driver with a back end and a shard size of its own."""
        if extend:
            last = max((int(name[-15:-8]) for name in self.shards()), default=0)
            self.replicates = max(self.replicates, last + AHEAD)
        self.on_cluster = self.rng.random() < 0.5 and not self.cluster_is_held
        where = f"backend.address={self.cluster.address}"
        settings = [where if self.on_cluster else "backend=multiprocessing"]
        settings += [
            f"shard_size={self.rng.choice([3, 7, 10, 16])}",
            f"replicates={self.replicates}",
        ]
        options = {"environment": self.cluster.environment, "stderr": self.log}
        return self.enter_context(driver("run", *self.study.arguments, *settings, **options))

    def await_progress(self) -> None:
        """Until more is stored, starting drivers as a user would."""
        before = set(self.shards())

        def progressed() -> bool:
            time.sleep(0.3)
            if self.driver.poll() is not None:
                self.driver = self.start()
            return bool(set(self.shards()) - before)

        wait_for(progressed, 300)
        time.sleep(self.rng.random())

    def kill(self) -> None:
        self.driver.send_signal(
            self.rng.choice([signal.SIGKILL] * 2 + [signal.SIGTERM, signal.SIGINT])
        )
        self.driver.wait(60)

    def pause(self) -> None:
        self.driver.send_signal(signal.SIGSTOP)
        time.sleep(self.rng.uniform(1, 14))
        self.driver.send_signal(signal.SIGCONT)

    def pause_and_take_over(self) -> None:
        sleeper = self.driver
        sleeper.send_signal(signal.SIGSTOP)
        time.sleep(1)  # for writes that had already left
        self.cluster_is_held = self.on_cluster  # Ray keeps a paused driver's workers for it
        self.driver = self.start()
        self.await_progress()
        self.cluster_is_held = False
        if self.rng.random() < 0.5:  # it then wakes to find no lease at all
            self.driver.terminate()
            self.driver.wait(60)
        sleeper.send_signal(signal.SIGCONT)
        if sleeper.wait(120) == 0:
            raise SystemExit("A driver that had lost its lease ended with status 0.")

    def lose_worker(self) -> None:
        if self.on_cluster:
            self.cluster.ask(f"remove {self.nodes}")
            self.nodes += 1
            self.cluster.ask(f"add {self.nodes}")
        else:
            workers = [
                p for p in alive(descendants(self.driver)) if "popen_loky" in str(p.cmdline())
            ]
            with suppress(psutil.NoSuchProcess):
                self.rng.choice(workers).kill()

    def stop_worker(self) -> None:
        """SIGTERM, in the middle of the generator."""
        self.study.order("term")
        order = self.study.controls / "term"
        while order.exists():
            self.await_progress()

    def restart_s3(self) -> None:
        self.server.close()
        time.sleep(self.rng.uniform(0, 3))
        self.server.start()

    def finish(self) -> pd.DataFrame:
        self.study.release("slow")
        if self.driver.wait(600) != 0 and self.start(extend=False).wait(600) != 0:
            raise SystemExit(f"The last driver failed:\n{Path(self.log.name).read_text()[-3000:]}")
        return rows_of(ROOT, filesystem=self.s3)


def stop_analyses_and_learners(folder: Path) -> None:
    """SIGTERM in a learner, alone and inside a study's own analysis, on each kind of worker."""
    order = folder / "stop"
    settings = {"learner": {"score": "glm", "outcome": StoppedLearner(order)}, "folds": 2}

    def analysis(data: pd.DataFrame, seed: int) -> object:
        return analyse(data, seed=seed, **settings)

    def study(backend: str) -> pd.DataFrame:
        run_study(
            lambda rng, n: patients(n, rng.integers(2**32)),
            analyses={"learned": analysis},
            truth={"ATE": 1},
            sample_size=200,
            replicates=20,
            backend=backend,
            output=folder / backend,
        )
        return rows_of(folder / backend)

    rows, result = study("serial"), analyse(patients(), **settings)
    for backend in ("multiprocessing", "ray", "dask"):
        order.touch()
        pd.testing.assert_frame_equal(study(backend), rows, check_exact=True)
        order.touch(exist_ok=False)
        assert_same_numbers(analyse(patients(), backend=backend, **settings), result)
        assert not order.exists()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--faults", type=int, default=60)
    flags = parser.parse_args()
    kinds = [
        Trial.kill,
        Trial.pause,
        Trial.pause_and_take_over,
        Trial.lose_worker,
        Trial.stop_worker,
        Trial.restart_s3,
    ]
    schedule = random.Random(flags.seed).choices(kinds, [3, 2, 2, 3, 3, 1.5], k=flags.faults)
    with tempfile.TemporaryDirectory() as scratch:
        stop_analyses_and_learners(Path(scratch))
    with tempfile.TemporaryDirectory() as scratch, ray_cluster() as cluster:
        (folder := Path(scratch, "s3")).mkdir()
        with S3Server(folder) as server:
            server.start()
            os.environ.update(server.environment)
            with Trial(flags.seed, Path(scratch), server, cluster) as trial:
                for number, fault in enumerate(schedule, 1):
                    trial.await_progress()
                    print(number, fault.__name__, flush=True)
                    fault(trial)
                rows = trial.finish()
        serial = replace(trial.study, output=f"{scratch}/serial")
        settings = ["backend=serial", "shard_size=200", f"replicates={trial.replicates}"]
        quietly("run", *serial.arguments, *settings)
        pd.testing.assert_frame_equal(rows, rows_of(serial.output), check_exact=True)
    counts = ", ".join(f"{n} {fault.__name__}" for fault, n in Counter(schedule).items())
    print(f"After {len(schedule)} faults ({counts}), all {len(rows):,} rows equal a serial run's.")


if __name__ == "__main__":
    main()
