"""The reference table, and the calls that R's figures are of."""

from pathlib import Path

import pandas as pd

from wate_dist import estimate_msm, estimate_sustained

REFERENCE = Path(__file__).parents[1] / "reference"
PERIODS = pd.read_csv(REFERENCE / "periods.csv")
COLUMNS = {"id": "id", "period": "period", "lost": "lost"}
COVARIATES = ["x1", "x2", "l"]


def sustained(data=PERIODS, **settings):
    own = COLUMNS | {"horizons": 4, "methods": "sand"} | settings
    return estimate_sustained(data, "a", "y", COVARIATES, **own)


def structural(data=PERIODS, **settings):
    own = COLUMNS | {"model": "period + cumsum(a)", "methods": "sand"} | settings
    return estimate_msm(data, "a", "y", COVARIATES, **own)
