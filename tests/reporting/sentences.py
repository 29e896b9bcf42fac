"""Methods texts with sentences that only an unusual analysis has, approved word for word."""

import numpy as np

from tests.reporting.messages import DATA, ROW, TARGET
from tests.support import analyse, patients

BLOCKS = {"data": DATA.assign(z=DATA.half, ward=ROW.clip(upper=260)), "randomization": "blocks"}
RESAMPLED = {"methods": "boot1", "resamples": 20}
SETTINGS = {
    "a survey, resampled": {"data": DATA, "strata": "half", "estimands": "ATO", **RESAMPLED},
    "blocks, resampled": BLOCKS | RESAMPLED,
    "blocks, partly too small": BLOCKS | {"strata": "ward"},
    "blocks, all too small": BLOCKS | {"data": DATA.assign(ward=ROW // 2), "strata": "ward"},
    "a target, with criteria": {"data": DATA, "target": TARGET, "subset": "age > 30"},
    "a target, without them": {"data": DATA, "target": TARGET, "subset": "row > 30"},
    "a needless outcome model": {
        "data": DATA,
        "weighting": "cbps",
        "estimands": ["ATT", "ATO"],
    },
    "resamples that fail": {
        "data": DATA[(DATA.z == 0) | (DATA.z.cumsum() < 3)],
        "covariates": None,
        "randomization": "simple",
        **RESAMPLED,
    },
    "a category that imputation leaves out": {
        "data": patients(600).assign(
            code=np.arange(600) // 2, age=lambda d: d.age.mask(d.index < 4)
        ),
        "auxiliary": "code",
        "categorical": "code",
        "missing": "impute",
        "imputations": 2,
        "estimands": "ATE",
    },
}


def text():
    texts = (f"# {name}\n{analyse(**own).methods_text()}" for name, own in SETTINGS.items())
    return "\n\n".join(texts)
