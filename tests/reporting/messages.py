"""Calls that go wrong or raise a doubt. What each one says is approved word for word."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.dummy import DummyClassifier, DummyRegressor

from tests.reporting.studies import mean
from tests.support import analyse, followed, patients, survive
from wate_dist import Estimand, InputError, RunError, run_study

ROW = pd.Series(np.arange(400))
DATA = patients().assign(row=ROW, half=ROW % 2, centre=ROW % 40)
TARGET = patients(200, 1)
CSV = patients().to_csv(lineterminator="\n")
START = pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.age, unit="D")
DIGITS = (START + pd.to_timedelta(7 * ROW, unit="D")).dt.strftime("%d%m%Y").astype(int)


def intervals(**changes):
    """Two rows for each patient. `changes` are to the first patient's second row."""
    data = followed().assign(id=ROW, start=0.0, w=1.0)
    first = data.assign(days=data.days / 2, died=0)
    both = pd.concat([first, data.assign(start=first.days)]).sort_index(kind="stable")
    both = both.reset_index(drop=True)
    return both.assign(**{k: both[k].mask(both.index == 1, v) for k, v in changes.items()})


def joined(data, **settings):
    return survive(data, id="id", entry="start", **settings)


def periods():
    """Three rows for each patient, which end at 5, 10 and 15."""
    data = followed(200).assign(id=ROW).loc[np.arange(600) // 3].reset_index(drop=True)
    end = np.tile([5, 10, 15], 200)
    return data.assign(**{"end of period": end, "died": data.died * (end == 15)})


def flagged(mark):
    flag = pd.Series(mark, ROW).where(ROW % 3 == 0)
    return analyse(DATA.assign(**{"on statins": flag}), covariates=["on statins"])


def stack(*tables, numbers=(1, 2, 3)):
    together = pd.concat(own.assign(m=m) for m, own in zip(numbers, tables, strict=False))
    return analyse(together, imputation_column="m")


def swapped_dates(*more):
    cells = [f"2020-0{month}-0{day}" for month in range(1, 9) for day in (1, 2, 3)]
    data = DATA.assign(day=np.resize(["25/04/2020", *cells, *more], 400))
    return analyse(data, derive={"x": "year(day) + age"}, covariates=["x"])


class Learner(DummyRegressor):
    def __init__(self, value=None):
        self.value = value

    def fit(self, x, y):
        return self

    def predict(self, x):
        return np.full(len(x), float(self.value))


class Grumbling(Learner):
    def fit(self, x, y):
        warnings.warn("  It did not converge.\nTry more steps.", RuntimeWarning, stacklevel=1)
        return self


class Overconfident(DummyClassifier):
    def predict_proba(self, x):
        return np.tile([-0.5, 1.5], (len(x), 1))


def from_a_file(content, **options):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table.csv")).write_bytes(content)
        try:
            return analyse(path, estimands="ATO", file_options=options)
        except InputError as error:
            raise InputError(str(error).replace(str(path), path.name)) from None


def with_a_short_source(**settings):
    data = followed().assign(trial=ROW % 2)
    is_cut = (data.trial == 1) & (data.days > 20)
    data = data.assign(days=data.days.mask(is_cut, 20), died=data.died.mask(is_cut, 0))
    return survive(data, target=TARGET, source="trial", **settings)


@np.errstate(invalid="ignore")
def with_no_weight_for_controls():
    data = DATA.assign(e=np.where((DATA.z == 1) & (ROW < 50), 0.7, 0.4))
    return analyse(
        data, propensity_scores="e", estimands=[Estimand("high", lambda e: 1.0 * (e > 0.5))]
    )


def learned(value, **settings):
    learner = {"score": "glm", "outcome": Learner(value)}
    return analyse(DATA, learner=learner, folds=2, estimands="ATO", **settings)


def study(generate, **settings):
    usual = {"analyses": {"mean": mean}, "sample_size": 10, "replicates": 2, "backend": "serial"}
    return run_study(generate, **usual | settings)


class Unmade:
    def __init__(self):
        raise TypeError("it needs a size")


def listed(rng, n):
    return [1] * n


def shifted(rng, n, shift):
    return pd.DataFrame({"y": shift + rng.normal(size=n)})


CALLS = {
    "a column derived too late": lambda: analyse(
        DATA, derive={"a": "b", "b": "age"}, covariates=["a"]
    ),
    "two columns derived too late": lambda: analyse(
        DATA, derive={"a": "b + c", "b": "age", "c": "age"}, covariates=["a"]
    ),
    "doubts of two formulas": lambda: analyse(
        DATA, propensity="age - 1 - 1", outcome_model="age^2", estimands="ATO"
    ),
    "a doubt of a term with gaps": lambda: analyse(
        DATA.assign(k=DATA.half.mask(ROW < 3)), propensity="I(k in [0]) + age", estimands="ATO"
    ),
    "few patients with many rows": lambda: analyse(DATA.assign(z=DATA.half), id="site"),
    "few controls for each coefficient": lambda: analyse(
        DATA[(DATA.z == 1) | ((1 - DATA.z).cumsum() < 9)].assign(rare=lambda d: d.row * (1 - d.z)),
        propensity="age",
        outcome_model="age + rare",
        estimands="ATO",
    ),
    "a setting of weights in a trial": lambda: analyse(DATA, randomization="simple", trim=0.1),
    "a target that part of the study is unlike": lambda: analyse(
        DATA, target=TARGET[TARGET.site != "east"], weighting="ebal"
    ),
    "two ratios in two kinds of strata": lambda: analyse(
        DATA.assign(z=ROW % (2 + 3 * (ROW < 200)) == 0, early=ROW < 200),
        randomization="blocks",
        strata=["early", "site"],
    ),
    "patients in clusters in both arms of blocks": lambda: analyse(
        DATA, randomization="blocks", cluster="centre", id="row"
    ),
    "ten strata with one unit": lambda: analyse(DATA.assign(h=ROW.clip(upper=10)), strata="h"),
    "a date from a number": lambda: analyse(
        DATA.assign(day=START), derive={"x": "age - day"}, covariates=["x"]
    ),
    "swapped dates": swapped_dates,
    "mostly swapped dates": lambda: swapped_dates("2020-01-20"),
    "a source among the covariates": lambda: analyse(DATA, target=TARGET, source="site"),
    "one source": lambda: analyse(DATA.assign(one=1), target=TARGET, source="one"),
    "a target unlike the study": lambda: analyse(
        DATA, target=TARGET.assign(age=TARGET.age + 900 * (TARGET.index < 7))
    ),
    "a target that lacks the clusters": lambda: analyse(DATA, target=TARGET, cluster="centre"),
    "a code in the target": lambda: analyse(
        DATA,
        target=TARGET.assign(income=TARGET.income.mask(TARGET.index < 2, -99)),
        participation="age",
    ),
    "two doubts of the target": lambda: analyse(
        DATA,
        target=TARGET.assign(
            income=TARGET.income.mask(TARGET.index < 2, -99),
            age=TARGET.age.mask(TARGET.index > 150),
        ),
        missing="drop",
    ),
    "two designs": lambda: analyse(
        DATA,
        strata="half",
        replicate_weights=["age", "income"],
        sample_weights="age",
        replicate_scale=1,
    ),
    "two ratios of allocation": lambda: analyse(
        DATA.assign(z=ROW % (2 + 3 * (ROW < 200)) == 0, early=ROW < 200),
        randomization="blocks",
        strata="early",
    ),
    "clusters in both arms of blocks": lambda: analyse(
        DATA, randomization="blocks", cluster="centre"
    ),
    "clusters that recur in strata": lambda: analyse(
        DATA.assign(stratum=ROW // 50), cluster="half"
    ),
    "a patient in two clusters": lambda: analyse(
        pd.concat([DATA.assign(patient=ROW), DATA.assign(patient=ROW, centre=DATA.centre + 40)]),
        cluster="centre",
    ),
    "a treatment that changes": lambda: analyse(DATA.assign(id=ROW // 2), id="id"),
    "few for each coefficient": lambda: analyse(
        DATA[(DATA.z == 0) | (DATA.z.cumsum() < 6)], covariates=["age"], estimands="ATO"
    ),
    "too few for a score": lambda: analyse(DATA.head(7)),
    "a covariate that is dropped everywhere": lambda: analyse(
        DATA.assign(twice=2 * DATA.age), covariates=["age", "twice"]
    ),
    "an outcome that is a covariate": lambda: analyse(
        DATA, derive={"v": "age > 50"}, outcome="v", estimands="ATO"
    ),
    "a label for nobody": lambda: analyse(DATA, value_labels={"site": {"south": "South"}}),
    "a setting of another outcome": lambda: analyse(DATA, weighting="ebal", trim=0.1),
    "imputations of two sizes": lambda: stack(DATA, DATA.head(390)),
    "one imputation": lambda: stack(DATA),
    "a learner that fails": lambda: learned("many", repeats=2),
    "a learner without a number": lambda: learned("nan"),
    "intervals with another treatment": lambda: joined(intervals(z=1 - DATA.z[0])),
    "intervals with another covariate": lambda: joined(intervals(age=19)),
    "intervals with another weight": lambda: joined(intervals(w=2), sample_weights="w"),
    "intervals with a gap": lambda: joined(intervals(start=followed().days[0] * 0.75)),
    "intervals with a blank event": lambda: joined(
        intervals(died=np.nan).rename(columns={"died": "has died"}),
        event="has died",
        missing="drop",
    ),
    "intervals with no id": lambda: survive(intervals(), entry="start"),
    "shuffled intervals with no id": lambda: survive(
        intervals().sample(frac=1, random_state=0), entry="start", estimands="ATO"
    ),
    "intervals that overlap": lambda: joined(
        intervals().assign(
            start=0.0, id=lambda own: own.id.sample(frac=1, random_state=0).to_numpy()
        ),
        estimands="ATO",
    ),
    "a horizon that was not asked for": lambda: survive(followed()).plot_forest(
        measure="risk", time=31
    ),
    "periods in place of patients": lambda: survive(
        periods(), time="end of period", horizons=10, estimands="ATO"
    ),
    "intervals with no entry": lambda: survive(intervals(), estimands="ATO"),
    "times that are dates in digits": lambda: survive(
        followed().assign(days=DIGITS), horizons=None, estimands="ATO"
    ),
    "blank times and events": lambda: survive(
        followed().assign(
            days=lambda d: d.days.mask(ROW < 3), died=lambda d: d.died.mask(ROW > 395)
        ),
        missing="drop",
        estimands="ATO",
    ),
    "a setting of the file": lambda: analyse(DATA, delimiter=";"),
    "a setting by another package's name": lambda: analyse(DATA, ps_formula="age"),
    "a setting of a time to event": lambda: analyse(DATA, horizons=3),
    "a setting of a dose": lambda: analyse(DATA, doses=[1, 2]),
    "a setting of a mean": lambda: survive(followed(), outcome="y"),
    "a derived column that exists": lambda: analyse(DATA, derive={"income": "age + 1"}),
    "a flag that is blank for no": lambda: flagged("Y"),
    "a flag that is blank for yes": lambda: flagged("N"),
    "an outcome that is blank in the dead": lambda: analyse(
        DATA.assign(y=DATA.y.mask(ROW < 40), died=1 * (ROW < 30), smoker=ROW % 2)
    ),
    "an outcome on the last row": lambda: analyse(
        intervals().assign(y=lambda d: d.y.where(d.start > 0), age=lambda d: d.age + d.start),
        missing="drop",
        estimands="ATO",
    ),
    "a covariate that is a date in digits": lambda: analyse(
        DATA.assign(day=DIGITS), covariates=["day"], estimands="ATO"
    ),
    "a treatment that changes under a guessed id": lambda: analyse(
        pd.concat([DATA, DATA.assign(z=DATA.z ^ (ROW < 99))]).rename(columns={"row": "patient"}),
        estimands="ATO",
    ),
    "an outcome in the strata": lambda: analyse(DATA, strata="y"),
    "balance that no weights give": lambda: analyse(
        DATA.assign(age=DATA.age + 100 * DATA.z), weighting="ebal", estimands="ATT"
    ),
    "controls who are like no treated patient": lambda: analyse(
        DATA.assign(site=DATA.site.mask((DATA.z == 0) & (ROW < 30), "south")),
        weighting="ebal",
        estimands="ATT",
    ),
    "a covariate that is constant in one arm": lambda: analyse(
        DATA.assign(rare=(DATA.z == 0) & (ROW < 30)), outcome_model="age + rare", estimands="ATO"
    ),
    "an outcome model that separates": lambda: analyse(
        DATA.assign(y=(DATA.y > 8) & ((DATA.z == 0) | (DATA.site != "east"))),
        family="binomial",
        estimands="ATO",
    ),
    "an id in both arms of blocks": lambda: analyse(DATA, randomization="blocks", id="centre"),
    "a score that is no probability": lambda: analyse(
        DATA, learner={"score": Overconfident(), "outcome": "glm"}, folds=2
    ),
    "a learner that warns": lambda: analyse(
        DATA, learner={"score": "glm", "outcome": Grumbling(7)}, folds=2, estimands="ATO"
    ),
    "folds that split clusters": lambda: analyse(DATA, learner="glm", folds="half", cluster="site"),
    "a blank id": lambda: analyse(DATA.assign(key=ROW.mask(ROW < 3)), id="key", missing="drop"),
    "ids that cross clusters": lambda: analyse(
        DATA.assign(key=ROW % 397), id="key", cluster="centre"
    ),
    "strata with one unit": lambda: analyse(
        DATA.assign(area=DATA.centre.clip(upper=2)), strata="area", cluster="centre"
    ),
    "small strata under a bootstrap": lambda: analyse(
        DATA.assign(z=DATA.half, ward=ROW.clip(upper=300)),
        randomization="blocks",
        strata="ward",
        methods=["sand", "boot1"],
        resamples=200,
    ),
    "an imputation with no number": lambda: stack(DATA, DATA, DATA, numbers=(1, 2, np.nan)),
    "an original with a number": lambda: stack(DATA.assign(age=DATA.age.mask(ROW < 9)), DATA, DATA),
    "an estimand that is zero": lambda: analyse(DATA, estimands=["ATE", np.zeros_like]),
    "a flag beside a code for unknown": lambda: flagged(np.resize(["Y", "U"], 400)),
    "a flag of censoring as the event": lambda: survive(
        followed().assign(censored=lambda d: (1 - d.died).replace(0, np.nan)), event="censored"
    ),
    "a wild bootstrap in a survey": lambda: analyse(DATA, strata="half", methods="wb_exp1"),
    "a survey with no degrees of freedom": lambda: analyse(
        DATA.assign(area=ROW // 2), strata="area", cluster="row", subset="half == 0"
    ),
    "sources in their own target": lambda: analyse(
        DATA, target=TARGET, source="half", target_population="all"
    ),
    "sources under balancing weights": lambda: analyse(
        DATA, target=TARGET, source="half", weighting="ebal"
    ),
    "a source that decides the treatment": lambda: analyse(
        DATA.assign(trial=DATA.z), target=TARGET, source="trial"
    ),
    "a short source under censoring weights": lambda: with_a_short_source(censoring_model="age"),
    "a target of one row": lambda: analyse(DATA, target=TARGET.head(1), covariates=["age"]),
    "a target with a level of its own": lambda: analyse(
        DATA.assign(old=0), target=TARGET.assign(old=1 * (TARGET.index < 7)), covariates=["old"]
    ),
    "a target that is trimmed": lambda: analyse(DATA, target=TARGET, trim=0.1),
    "another estimand in a target": lambda: analyse(DATA, target=TARGET, estimands="ATO"),
    "another estimand by balancing": lambda: analyse(
        DATA, target=TARGET, estimands="ATO", weighting="ebal"
    ),
    "intervals that overlap under one id": lambda: joined(
        intervals().assign(id=lambda d: d.id // 9)
    ),
    "intervals with a blank covariate": lambda: joined(intervals(age=np.nan), missing="drop"),
    "intervals with a blank end": lambda: joined(intervals(days=np.nan), missing="drop"),
    "blank events": lambda: survive(
        followed().assign(died=lambda d: d.died.mask(ROW < 3)), missing="drop", estimands="ATO"
    ),
    "visits in place of patients": lambda: survive(
        periods().assign(days=lambda d: d["end of period"] ** 1.5 + d.id / 99), estimands="ATO"
    ),
    "a heap of times": lambda: survive(
        followed().assign(days=(5 * ROW + 1).mask(ROW < 20, 999)), horizons=900, estimands="ATO"
    ),
    "an estimand that leaves out an arm": with_no_weight_for_controls,
    "the curves of a mean": lambda: analyse(DATA).curves,
    "a power that is too large": lambda: analyse(DATA, propensity="I(age * 9^9^9)"),
    "row names": lambda: from_a_file(CSV[1:].encode()),
    "a delimiter at each line's end": lambda: from_a_file(
        ("key" + CSV.replace("\n", ",\n").replace(",\n", "\n", 1)).encode()
    ),
    "a code page": lambda: from_a_file(CSV.replace("east", "Öst").encode("cp1252")),
    "a wrong encoding": lambda: from_a_file(b"\xd6" + CSV.encode(), encoding="utf-8"),
    "a file that is no text": lambda: from_a_file(b"\0\xd8\0\xd8\0" * 99),
    "analyses in a list": lambda: study(shifted, analyses=[mean]),
    "an analysis with no name": lambda: study(shifted, analyses={3: mean}),
    "an analysis that cannot be made": lambda: study(shifted, analyses={"a": Unmade}),
    "a truth with no label": lambda: study(shifted, truth=1.0),
    "conditions that are numbers": lambda: study(shifted, conditions=[1, 2]),
    "conditions with a repeated column": lambda: study(
        shifted, conditions=pd.DataFrame([[1, 2]], columns=["shift", "shift"])
    ),
    "a factor by two names": lambda: study(
        shifted, conditions={"shift": [1], "scenario.parameters.shift": [2]}
    ),
    "a factor that cannot vary": lambda: study(shifted, conditions={"scenario.name": ["a", "b"]}),
    "a later condition that cannot be stored": lambda: study(
        shifted, conditions=[{"shift": 1}, {"shift": mean}]
    ),
    "a factor with no levels": lambda: study(shifted, conditions={"shift": []}),
    "a repeated level": lambda: study(shifted, conditions={"shift": [1, 2, 2]}),
    "a repeated condition": lambda: study(shifted, conditions=[{"shift": k} for k in (1, 2, 2)]),
    "too many conditions": lambda: study(
        shifted, conditions={"shift": range(999), "sample_size": range(10, 999)}
    ),
    "a truth that fails": lambda: study(
        shifted, conditions={"shift": [3]}, truth=lambda own: own["delta"]
    ),
    "a generator that gives a list": lambda: study(listed),
    "conditions with other factors": lambda: study(listed, conditions=[{"a": 1}, {"b": 1}]),
}


def _said(call):
    try:
        return [f"{own.code} [{own.subject}]: {own.message}" for own in call().diagnostic_records]
    except (InputError, RunError) as error:
        return [f"Error: {error}"]


def text():
    return "\n\n".join("\n".join([f"# {name}", *_said(call)]) for name, call in CALLS.items())
