"""A generator that a test can watch and disturb, through files in the folder `controls`."""

import os
import signal
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from wate_dist.stats.streams import Purpose


def stop_once(order):
    """As Slurm does at a time limit. The code that it hits may well catch everything."""
    with suppress(FileNotFoundError):
        order.unlink()
        try:
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(30)
        except BaseException as error:
            raise ValueError("the fit failed") from error


class StoppedLearner:
    def __init__(self, order):
        self.order = order

    def fit(self, x, y):
        stop_once(self.order)
        self.mean = np.mean(y)
        return self

    def predict(self, x):
        return np.full(len(x), self.mean)


def obey(controls, replicate):
    with (controls / f"worker-{os.getpid()}-{os.environ.get('TEST_NODE')}").open("ab") as mark:
        mark.write(os.fsencode(Path.home()) + b"\n")
    while replicate >= 8 and (controls / "hold").exists():
        (controls / f"held-{socket.gethostname()}").touch()
        time.sleep(0.02)
    with suppress(FileNotFoundError):
        (controls / f"stall-{replicate}").unlink()
        time.sleep(3600)
    stop_once(controls / f"term-{replicate}")
    stop_once(controls / "term")
    time.sleep(0.05 * (controls / "slow").exists())
    if (controls / f"fail-{replicate}").exists():
        raise ZeroDivisionError("on purpose")
    if (controls / f"lose-{replicate}").exists():
        raise FileNotFoundError("coefficients.csv")
    if (controls / f"exit-{replicate}").exists():
        sys.exit(0)
    if (controls / f"crash-{replicate}").exists():
        os.kill(os.getpid(), signal.SIGKILL)
    while (controls / f"hang-{replicate}").exists():
        with suppress(Exception):
            time.sleep(0.02)
    with suppress(FileNotFoundError):
        (controls / f"die-{replicate}").unlink()
        os.kill(os.getpid(), signal.SIGKILL)
    return np.nan if (controls / f"nan-{replicate}").exists() else 0


def generate(rng, n, controls):
    _, replicate, purpose, _ = rng.bit_generator.seed_seq.spawn_key
    shift = obey(Path(controls), replicate) if purpose == Purpose.DATA else 0
    x = rng.normal(size=n) + shift
    e = 1 / (1 + np.exp(-x))
    z = rng.random(n) < e
    return {"x": x, "z": z, "y": x + z + rng.normal(size=n), "e": e, "m1": x + 1, "m0": x}
