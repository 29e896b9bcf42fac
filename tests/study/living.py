"""One study, lived through on any storage, with every call of an analysis counted."""

import functools
import queue
from collections import Counter

import pandas as pd
import pytest

from wate_dist import InputError, load_study, run_study
from wate_dist.study.recheck import SOME

REPLICATES = 100
CHECKED = SOME + 2  # before the work, and in two conditions after it
# What a queue holds is not seen as a value on which the analyses depend.
CALLS, KILLS = queue.SimpleQueue(), queue.SimpleQueue()


def generate(rng, n, delta):
    return pd.DataFrame({"y": delta + rng.normal(size=n)})


def mean(data, seed):
    CALLS.put("mean")
    return {"estimand": "mu", "method": "z", "estimate": data.y.mean(), "se": data.y.sem()}


def median(data, seed, condition, replicate, factor):
    CALLS.put("median")
    if (condition["delta"], replicate) == (1, 60) and not KILLS.empty():
        raise KILLS.get()
    row = {"estimand": "mu", "method": "z", "estimate": data.y.median()}
    return row | {"se": factor * data.y.sem(), "skew": data.y.skew()}


def calls():
    return Counter(CALLS.get() for _ in range(CALLS.qsize()))


def run(analyses, deltas, **settings):
    return run_study(
        generate,
        analyses=analyses,
        conditions={"delta": deltas},
        truth=lambda condition: {"mu": condition["delta"]},
        **{"sample_size": 10, "replicates": REPLICATES, "backend": "serial", "shard_size": 20}
        | settings,
    )


def live_through(output, stored_rows):
    """`stored_rows()` reads replicates/ as any reader of Parquet would."""

    def step(analyses, deltas, new, checked, **settings):
        calls()
        study, made = run(analyses, deltas, output=output, **settings), calls()
        assert made.keys() == analyses.keys()
        for name, count in made.items():
            assert count - new.get(name, 0) in (
                range(SOME, CHECKED + 1) if name in checked else (2,)
            )
        fresh = run(analyses, deltas)
        for own in (study, load_study(output)):
            pd.testing.assert_frame_equal(
                *(x.summary.drop(columns="seconds") for x in (own, fresh))
            )
        pd.testing.assert_frame_equal(study.replicates(), fresh.replicates())
        assert study.complete and not study._summary.mixing
        return fresh.replicates()

    wrong = {"mean": mean, "median": functools.partial(median, factor=1)}
    mended = wrong | {"median": functools.partial(median, factor=1.25)}
    step({"mean": mean}, [0, 1], {"mean": 200}, [])
    step(wrong, [0, 1], {"median": 200}, ["mean"])
    with pytest.raises(InputError, match=r"'median' has been edited.*redo=\['median'\]"):
        run(mended, [0, 1], output=output)

    KILLS.put(KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt):
        run(mended, [0, 1], output=output, redo=["median"])
    unfinished = load_study(output)
    assert not unfinished.complete
    assert unfinished.summary.n_used.tolist() == [100, 100, 100, 60]
    assert not unfinished.summary.n_failed.any()
    step(mended, [0, 1], {"median": 40}, mended, redo=["median"])

    whole = step(mended, [0, 1, 2], {"mean": 100, "median": 100}, mended)
    step({"median": mended["median"]}, [0, 1, 2], {}, ["median"])
    keys = ["condition", "specification", "replicate"]
    pd.testing.assert_frame_equal(
        *(
            rows.sort_values(keys, ignore_index=True)[[*keys, "se"]]
            for rows in (stored_rows(), whole)
        )
    )
    step(mended, [0, 1, 2], {}, mended)
