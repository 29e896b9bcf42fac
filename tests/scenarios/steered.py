"""A generator that a test can watch and disturb, through files in the folder `controls`."""

import os
import signal
import time
from contextlib import suppress
from pathlib import Path

import numpy as np


def obey(controls, replicate):
    (controls / f"worker-{os.getpid()}-{os.environ.get('TEST_NODE')}").touch()
    while replicate >= 8 and (controls / "hold").exists():
        time.sleep(0.02)
    if (controls / f"fail-{replicate}").exists():
        raise ZeroDivisionError("on purpose")
    with suppress(FileNotFoundError):
        (controls / f"die-{replicate}").unlink()
        os.kill(os.getpid(), signal.SIGKILL)


def generate(rng, n, controls):
    if n == 100:  # larger draws are for the truth
        obey(Path(controls), rng.bit_generator.seed_seq.spawn_key[1])
    x = rng.normal(size=n)
    e = 1 / (1 + np.exp(-x))
    z = rng.random(n) < e
    return {"x": x, "z": z, "y": x + z + rng.normal(size=n), "e": e, "m1": x + 1, "m0": x}
