"""`derive`, `subset` and `I()` are one language, which agrees with pandas' nullable arithmetic."""

import operator
import random
import re

import numpy as np
import pandas as pd
import pytest

from tests.support import analyse, assert_same_numbers, patients, warning
from wate_dist import InputError

DATA = patients(160)
_RNG = np.random.default_rng(0)
GAPPY = pd.DataFrame(_RNG.integers(-2, 4, (160, 3)), columns=list("abc"), dtype="Float64")
GAPPY["s"] = pd.array(_RNG.choice(["p", "q", "r"], 160), "string")
GAPPY = GAPPY.mask(_RNG.random(GAPPY.shape) < 0.12)
ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul}
TESTS = {"<": operator.lt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne}


def number(rng, depth):
    """A random expression, as text and as pandas computes it."""
    kind = rng.randrange(8) if depth else rng.randrange(2)
    if kind == 0:
        name = rng.choice("abc")
        return name, GAPPY[name]
    if kind == 1:
        value = rng.choice([0, 1, 2, 0.5])
        return str(value), pd.Series(value, GAPPY.index, "Float64")
    if kind == 2:
        text, values = truth(rng, depth - 1)
        return f"({text})", values.astype("Float64")
    (left, x), (right, y) = number(rng, depth - 1), number(rng, depth - 1)
    if kind == 3:
        return rng.choice(
            [(f"abs({left})", x.abs()), (f"(-{left}^2)", -(x**2)), (f"({left} / 4)", x / 4)]
        )
    if kind == 4:
        text, test = truth(rng, depth - 1)
        return f"ifelse({text}, {left}, {right})", x.where(test.fillna(False), y).mask(test.isna())
    sign = rng.choice(list(ARITHMETIC))
    return f"({left} {sign} {right})", ARITHMETIC[sign](x, y)


def truth(rng, depth):
    kind = rng.randrange(8) if depth else rng.randrange(4)
    if kind < 4:
        (left, x), (right, y) = number(rng, max(depth - 1, 0)), number(rng, max(depth - 1, 0))
        sign, label = rng.choice(list(TESTS)), rng.choice("pqr")
        return [
            (f"{left} {sign} {right}", TESTS[sign](x, y)),
            (f"is.na({left})", x.isna().astype("boolean")),
            (left + rng.choice([" %in% c(0, 2)", " in [0, 2]"]), x.isin([0, 2])),
            (f"s == '{label}'", (GAPPY.s == label).astype("boolean")),
        ][kind]
    (left, p), (right, q) = truth(rng, depth - 1), truth(rng, depth - 1)
    if kind == 4:
        return f"{rng.choice(['!', 'not '])}({left})", ~p
    if kind == 5:
        return f"({left} {rng.choice(['or', '|'])} {right})", p | q
    return f"{left} {rng.choice(['and', '&'])} {right}", p & q


def outcome(table, **settings):
    """The numbers and the rows used, or None if the analysis is refused."""
    try:
        result = analyse(table, missing="drop", estimands="ATE", methods="sand", **settings)
    except InputError:
        return None
    return [*result.table.loc[0, ["estimate", "se"]], *result.propensity.fillna(-1)]


@pytest.mark.slow
def test_random_expressions():
    rng, table, compared = random.Random(0), DATA.join(GAPPY), 0
    for make in [number, truth] * 75:
        text, values = make(rng, 3)
        if values.nunique() == 1 and values.hasnans:  # as a stored column, it is refused as a flag
            continue
        given = DATA.assign(v=values.astype("Float64"))
        models = {"covariates": ["income"], "estimator": "hajek"}
        pairs = [
            (outcome(given, propensity="age + v", **models), found)
            for found in (
                outcome(table, propensity="age + v", derive={"v": text}, **models),
                outcome(table, propensity=f"age + I({text})", **models),
            )
        ]
        if make is truth:
            pairs.append(
                (outcome(given, subset="v", **models), outcome(table, subset=text, **models))
            )
        for expected, found in pairs:
            assert found == (expected and pytest.approx(expected, rel=1e-9)), text
            compared += expected is not None
    assert compared > 300


def test_true_or_missing_is_true():
    table = DATA.assign(smoker=DATA.age % 2, packs=(DATA.age % 3).where(DATA.age % 2 == 1))
    result = analyse(table, subset="smoker == 0 or packs < 1")
    assert_same_numbers(result, analyse(table[(table.smoker == 0) | (table.packs < 1)]))


def test_membership_says_what_it_does_with_gaps():
    table = DATA.join(GAPPY)
    assert "'s' is missing" in warning(analyse(table, subset="s not in ['p']"), "not in the list")
    for subset in ("!is.na(s) & !(s %in% c('p'))", "s not in ['p', NA]"):
        result = analyse(table, subset=subset, estimands="ATO")
        assert result.excluded == {"outside the subset": (GAPPY.s.fillna("p") == "p").sum()}
        assert not result.warnings


def both_models(formula):
    return {"covariates": None, "propensity": formula, "outcome_model": formula}


@pytest.mark.parametrize(
    ("formula", "same_as"),
    [
        ("I((age > 50) + (income > 4) + (k == 1))", "count"),
        ("I(k == 2) + I(site != home)", "two + away"),
        ("C(income > 4)", "rich"),
        ("ns(age) + log(income, 2) + relevel(site, ref='west')", "age + log(income) + site"),
        ("pmax(ifelse(rich, NA, age), 40, 30, na.rm=TRUE)", "ifelse(rich | age < 40, 40, age)"),
        ("factor(ifelse(income > 4, 'rich', 'poor'))", "rich"),
        ("(age + income + rich)**20", "age * income * rich"),
        ("cr(age, df=4)", "cr(age, df=3, constraints='center')"),
        ("`NA` + I(NA > 50) + in", "age + I(age > 50) + income"),
    ],
)
def test_formulas(formula, same_as):
    table = DATA.assign(k=DATA.age % 3, rich=DATA.income > 4, home=np.roll(DATA.site, 1))
    table = table.assign(two=table.k == 2, away=table.site != table.home, NA=DATA.age)
    table["count"], table["in"] = 1 * (DATA.age > 50) + table.rich + (table.k == 1), DATA.income
    result = analyse(table, categorical=["k"], estimands="ATO", **both_models(formula))
    assert_same_numbers(result, analyse(table, estimands="ATO", **both_models(same_as)), 1e-6)
    assert not result.warnings


def test_a_condition_has_two_levels_however_many_values_it_tests():
    table = patients(1500).assign(x=np.arange(1500.0))
    assert len(analyse(table, **both_models("C(x > 700)")).balance) == 1


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("age - 1", "no intercept"),
        ("0 + age", "no intercept"),
        ("age + age^2", "write I(age ** 2)"),
        ("age - income", "removes income"),
    ],
)
def test_formulas_that_run_with_a_warning(formula, words):
    result = analyse(DATA, propensity=formula)
    assert_same_numbers(result, analyse(DATA, propensity="age"))
    assert warning(result, words).startswith("propensity")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"propensity": "."}, "list them in covariates"),
        ({"propensity": "age + offset(log(income))"}, "as an ordinary term"),
        ({"propensity": "age + (1 | site)"}, "cluster"),
        ({"propensity": "age > 50"}, "inside I()"),
        ({"propensity": "C(site, levels=['east', 'west'])"}, "does not list: 'north'"),
        ({"propensity": "C(site, Treatment('wset'))"}, "Did you mean 'west'"),
        ({"propensity": "log(age, 2, 3)"}, "does not fit log(x, base)"),
        ({"subset": "age == '50'"}, "list it in categorical"),
        ({"subset": f"age in c({'1:999, ' * 2000})"}, "too many numbers"),
        ({"subset": "site = 'east'"}, "write =="),
        ({"subset": "site in ['east', 'wset']"}, "Did you mean 'west'"),
        ({"subset": "'age' > 50"}, "backticks"),
        ({"propensity": "I(age*9**9**9)"}, "too large"),
        ({"propensity": "*".join(f"x{i}" for i in range(22))}, "too many terms"),
        ({"propensity": ":".join(f"C(age > {i + 30})" for i in range(22))}, "limit is 1,000"),
        ({"propensity": "bs(age, degree=3, df=1000000)"}, "limit is 1,000"),
        ({"propensity": "+".join(f"bs(age, df={900 + i})" for i in range(99))}, "limit is 1,000"),
        ({"outcome": "v", "derive": {"v": "+".join(["y"] * 5000)}}, "5,000 terms"),
        ({"subset": "(" * 5000 + "age" + ")" * 5000}, "nested"),
        ({"subset": "-" * 5000 + "age"}, "nested"),
        ({"subset": "age in 1:1000000000"}, "a range"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_refusals(settings, words):
    with pytest.raises(InputError, match=re.escape(words)):
        analyse(DATA, **settings)


def test_the_longest_sum_runs():
    result = analyse(DATA, outcome="v", derive={"v": " + ".join(["y / 1000"] * 1000)})
    assert_same_numbers(result, analyse(DATA))


@pytest.mark.parametrize("form", ["frame", "file"])
def test_long_ids_are_never_rounded_together(form, tmp_path):
    table = data = DATA.assign(id=10**17 + DATA.index % 5)
    if form == "file":
        table.to_csv(data := tmp_path / "a.csv")
    uses = [
        {"subset": "id != 100000000000000001"},
        {"subset": "!is.na(id)", "file_options": {"na_values": [10**17 + 1]}},
    ]
    for settings in [*uses, {"propensity": "factor(id)"}]:
        with pytest.raises(InputError, match=r"over 15 digits.*categorical"):
            analyse(data, **settings)
    for settings in uses:
        result = analyse(data, categorical=["id"], **settings)
        assert_same_numbers(result, analyse(DATA[DATA.index % 5 != 1]))


def test_ordered_categories_and_a_bare_number_as_a_condition():
    order = pd.CategoricalDtype(["west", "unused", "east", "north"], ordered=True)
    result = analyse(DATA.astype({"site": order}), subset="site > 'unused'")
    assert_same_numbers(result, analyse(DATA[DATA.site != "west"]))
    assert "x in [1, 2]" in warning(analyse(DATA, subset="age == 30 | 40"), "always true")
