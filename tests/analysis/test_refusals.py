"""Bad input is refused with its cause and a remedy."""

import numpy as np
import pandas as pd
import pytest

from tests.support import analyse, patients
from wate_dist import Estimand, InputError

DATA = patients()
FIRST = DATA.index < 3
IDS = [f"p{i}" for i in DATA.index]


def case(pattern, data=DATA, **settings):
    return pytest.param(pattern, data, settings, id=pattern)


@pytest.mark.parametrize(
    ("pattern", "data", "settings"),
    [
        case(r"3 rows.*'age' \(3\).*missing='drop'", DATA.assign(age=DATA.age.mask(FIRST))),
        case(r"infinite.*'y' \(3\)", DATA.assign(y=DATA.y.mask(FIRST, -np.inf))),
        case(r"'z' \(3\)", DATA.assign(z=DATA.z.astype("Int8").mask(FIRST))),
        case(r"'site' \(3\)", DATA.assign(site=DATA.site.mask(FIRST, " "))),
        case("No rows are left", DATA.assign(age=np.nan), missing="drop"),
        case("outcome.*'y'.*text in 400 rows.*Recode", DATA.assign(y=DATA.site)),
        case("'y' is 1 in all 400 rows", DATA.assign(y=1)),
        case("'z' must have two values, but has 1.*400 rows", DATA.assign(z=1)),
        case("has 3.*'2' in 3 rows.*Recode", DATA.assign(z=DATA.z.mask(FIRST, 2))),
        case("'1' and '2'.*treated=", DATA.assign(z=DATA.z + 1)),
        case("Did you mean 'yes'", DATA.assign(z=np.where(DATA.z, "yes", "no")), treated="yess"),
        case("column 'incme'. Did you mean 'income'", covariates=["age", "incme"]),
        case("column 'aeg'. Did you mean 'age'", propensity="aeg + income"),
        case("2 columns are named 'age'", pd.concat([DATA, DATA.age], axis=1)),
        case("outcome 'y' is among the covariates", covariates=["age", "y"]),
        case("treatment 'z' is among the covariates", outcome_model="age * z"),
        case("outcome 'y' is among", covariates=["v"], derive={"v": "2 * y"}),
        case("Complete separation.*400 rows.*'age'", DATA.assign(z=DATA.age > 50)),
        case("Complete separation.*together", DATA.assign(z=DATA.age + 9 * DATA.income > 90)),
        case("Too few rows.*arm of 'z' has 3", DATA.groupby("z").head(3)),
        case("no rows", DATA.head(0)),
        case("not a ndarray", DATA.to_numpy()),
        case(
            "'age' looks numeric.*3 rows: 'unknown'",
            DATA.assign(age=DATA.age.astype(object).mask(FIRST, "unknown")),
        ),
        case("'site' has 400 different labels.*identifier", DATA.assign(site=IDS)),
        case(
            "1,601 columns.*limit is 1,000.*'site'",
            patients(1600).assign(site=range(1600)),
            categorical=["site"],
        ),
        case("limit is 1,000", propensity="C(age) * C(income)"),
        case("resamples must be.*100,000", resamples=10**9),
        case("resamples must be.*from 2", resamples=1),
        case("level must be", level=95),
        case("trim must be", trim=0.5),
        case("Did you mean 'boot1'", methods=["boot_1"]),
        case("estimand 'ATX'", estimands=["ATX"]),
        case("at least 1", estimands=["ATB(0.5)"]),
        case("above 1", estimands=["ATTZ(1)"]),
        case("non-negative", estimands=[lambda e: e - 0.5]),
        case("each score alone", estimands=[lambda e: e / e.sum()]),
        case("agree with its derivative", estimands=[Estimand("q", np.square, np.ones_like)]),
        case("Unknown function in propensity 'open'", propensity="open('x', 'w')"),
        case("Unknown function", propensity="I(__import__('os').getcwd())"),
        case("right side", propensity="z ~ age"),
        case("'log.age - 30.'.*not finite in", propensity="log(age - 30)"),
        case("Give covariates", covariates=None),
        case("binomial outcome 'y' must be 0 or 1.*400 rows", family="binomial"),
        case("Poisson outcome 'y' must be a count", family="poisson"),
        case("0 in all.*control rows", DATA.assign(y=DATA.z * (DATA.age > 50)), family="binomial"),
        case("odds_ratio.*binomial", scale="odds_ratio"),
        case("undefined with scale='ratio'", DATA.assign(y=DATA.y - 8), scale="ratio"),
        case("'w' must be zero or more.*3 rows", DATA.assign(w=1 - 2 * FIRST), sample_weights="w"),
        case("'e' must be strictly.*3 rows", DATA.assign(e=0.5 + FIRST / 2), propensity_scores="e"),
        case("single cluster of 'id'", DATA.assign(id=1), cluster="id"),
        case("single cluster of 'id'.*", DATA.assign(id=DATA.z), cluster="id"),
        case("Did you mean 'ray'", backend="rey"),
    ],
)
def test_refusal(pattern, data, settings):
    with pytest.raises(InputError, match=pattern):
        analyse(data, **settings)
