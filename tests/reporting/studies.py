"""Small studies, which between them have every kind of section and figure that a report can."""

import pandas as pd

from tests.support import patients, quietly
from wate_dist import run_calibration, run_study

_SMALL = {"replicates": 6, "backend": "serial"}


def shifted(rng, n, shift=0.0, noise="normal", scale=1.0):
    errors = rng.normal(size=n) if noise == "normal" else rng.exponential(size=n) - 1
    return pd.DataFrame({"y": shift + scale * errors})


def mean(data, seed):
    return {"estimand": "mean", "method": "t", "estimate": data.y.mean(), "se": data.y.sem()}


def median(data, seed):
    if data.y[0] > 1.2:
        raise ValueError("the first row is too high")
    return {
        "estimand": "mean",
        "method": "z",
        "estimate": data.y.median(),
        "se": 1.25 * data.y.sem(),
    }


def _own(output, truth=lambda condition: {"mean": condition.get("shift", 0)}, **settings):
    settings |= {"analyses": {"usual": mean, "robust": median}, "sample_size": 20}
    return run_study(shifted, truth=truth, output=output, **_SMALL, **settings)


def _paper(output, **settings):
    settings |= {
        "estimands": ["ATO"],
        "specifications": ["both_correct"],
        "methods": ["sand", "jack", "wb_rad1"],
    }
    return run_study("model5", output=output, **_SMALL, **settings)


def _calibration(output):
    settings = {"estimands": "ATO", "methods": ["sand", "jack"], "output": output}
    return quietly(run_calibration, patients(100), "z", "y", ["age"], **_SMALL, **settings)


STUDIES = {
    "study_own": lambda output: _own(output, truth={"mean": 0}),
    "study_panels": lambda output: _own(
        output, conditions={"shift": [0.0, 0.5, 1.0], "sample_size": [10, 100]}
    ),
    "study_words": lambda output: _own(
        output, conditions={"noise": ["normal", "a skewed exponential"]}
    ),
    "study_loops": lambda output: _own(
        output,
        conditions=[
            {"shift": step // 4, "scale": 1 + step % 4, "sample_size": 10 + 2 * step}
            for step in range(12)
        ],
    ),
    "study_paper": _paper,
    "study_calibration": _calibration,
}
