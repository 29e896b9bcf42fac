"""`calibrate` draws outcomes that scatter as the user's do."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests.support import command

N = 20_000


def replayed(tmp_path, family, draw):
    """The user's table, and one data set that calibrate draws from it."""
    rng = np.random.default_rng(0)
    x, other = rng.normal(size=(2, N))
    z = rng.random(N) < expit(0.5 * x + 0.3 * other)
    table = pd.DataFrame({"x": x, "other": other, "z": z, "y": draw(rng, x, z)})
    table.to_parquet(tmp_path / "data.parquet")
    keys = ["treatment=z", "outcome=y", "covariates=[x,other]", f"family={family}", "methods=sand"]
    keys += [f"data={tmp_path}/data.parquet", f"output={tmp_path}", "replay=0"]
    assert command("calibrate", *keys) == 0
    drawn = pd.read_csv(tmp_path / "replay/calibration-0-fitted.csv")
    return table, drawn.assign(x=x[drawn.analysed_row], z=drawn.z == 1)


def mean(x, z):
    return np.exp(1 + 0.4 * x + 0.3 * z)


@pytest.mark.parametrize(
    ("family", "draw"),
    [
        ("poisson", lambda rng, x, z: rng.negative_binomial(1, 1 / (1 + mean(x, z)))),
        ("poisson", lambda rng, x, z: rng.poisson(mean(x, z))),
        (
            "poisson",
            lambda rng, x, z: rng.binomial((2 * mean(x, z) + rng.random(N)).astype(int), 0.5),
        ),
        ("gaussian", lambda rng, x, z: x + z + np.exp(0.6 * x * z) * rng.normal(size=N)),
        ("gaussian", lambda rng, x, z: x + z + np.sqrt(1 + x**2) * rng.normal(size=N)),
    ],
    ids=["overdispersed", "Poisson", "underdispersed", "a fan in one arm", "a bowl"],
)
def test_the_spread_in_each_arm_and_third_of_x(tmp_path, family, draw):
    def moments(table):
        centre = mean(table.x, table.z) if family == "poisson" else table.x + table.z
        return (
            (table.y - centre).groupby([table.z, pd.qcut(table.x, 3, False)]).agg(["mean", "std"])
        )

    ours, theirs = map(moments, replayed(tmp_path, family, draw))
    np.testing.assert_allclose(theirs["std"], ours["std"], rtol=0.12)
    assert (abs(theirs["mean"]) < 0.1 * theirs["std"]).all()
