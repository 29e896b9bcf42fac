"""The calls that `beside_release` times. It runs this file with each release's code."""

import io
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from functools import partial

import numpy as np

import wate_dist
from wate_dist.__main__ import main

X = [f"x{j}" for j in range(1, 8)]


def _timed(call: Callable[[], object], times: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(times):
        call()
    return (time.perf_counter() - start) / times


def _resampling(call: Callable[..., object]) -> float:
    """What 200 resamples add to the sandwich."""
    return _timed(partial(call, methods=["sand", "boot1"])) - _timed(partial(call, methods="sand"))


def _run(scenario: str, replicates: int) -> None:
    said = io.StringIO()
    with tempfile.TemporaryDirectory() as output, redirect_stdout(said), redirect_stderr(said):
        settings = [f"+scenario={scenario}", f"replicates={replicates}", f"output={output}"]
        status = main(["run", "backend=serial", *settings])
    if status:
        raise SystemExit(said.getvalue())


def _data_set(scenario: str, more: int) -> float:
    """What one more costs the whole command. A replicate has two: one for each effect."""
    longer, shorter = (_timed(partial(_run, scenario, count)) for count in (10 + more, 10))
    return (longer - shorter) / (2 * more)


def cases() -> dict[str, Callable[[], float]]:
    data, rng = wate_dist.simulate("model2"), np.random.default_rng(0)
    data["arm"] = (0.4 * data.x1 + rng.gumbel(size=1000) > 0.5) * (1 + data.z)
    times = rng.exponential(np.exp(0.3 * data.z - 0.2 * data.x1)), rng.exponential(2, 1000)
    data["time"], data["died"] = np.minimum(*times), 1 * (times[0] < times[1])
    means = partial(wate_dist.estimate, data, covariates=X)

    def curves(**settings: object) -> object:
        return wate_dist.estimate_survival(data, "z", "time", "died", X, horizons=1, **settings)

    resampled = {
        "three arms": partial(means, "arm", "y", reference=0),
        "time to event": curves,
        "time to event, ATO": partial(curves, estimands="ATO"),
        "entropy balancing": partial(means, "z", "y", weighting="ebal"),
        "rate": partial(means, "z", "died", person_time="time"),
        "transport": partial(means, "z", "y", target=wate_dist.simulate("model2", seed=1)[X]),
    }
    return {name: partial(_resampling, call) for name, call in resampled.items()} | {
        "small call": partial(_timed, partial(means, "z", "y"), 20),
        "model2": partial(_data_set, "model2", 200),
        "model5": partial(_data_set, "model5", 400),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", wate_dist.WateWarning)
    if "--one-by-one" in sys.argv:
        from wate_dist.stats.variance import bootstrap

        bootstrap._BLOCK_VALUES = 0
    known = cases()
    for line in sys.stdin:
        print(known[line.strip()](), flush=True)
