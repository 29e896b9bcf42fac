"""Three analyses that between them use most of a report."""

import numpy as np

from tests.support import analyse, followed, patients, survive

LABELS = {
    "variable_labels": {
        "age": "Age at the first visit to the clinic, years",
        "income": "Household income, thousands",
        "site": "Region of residence",
        "y": "Change in weight, kg",
        "event": "Death within a year of admission",
        "how": "Death",
    },
    "unit": "patients",
}
ARMS = {1: "Intensive lifestyle programme", 0: "Usual care"}


def continuous(labelled):
    data = patients().assign(sex=lambda d: np.where(d.index % 2, "female", "male"))
    data["age"] = data.age.mask(data.index % 7 == 0)
    labels = LABELS | {"arm_labels": ARMS} if labelled else {}
    return analyse(data, missing="impute", imputations=3, by="sex", estimands="ATO", **labels)


def three_arms(labelled):
    data = patients(600).eval("event = y > 8")
    names = {"east": "Radical surgery", "north": "Radiotherapy alone", "west": "Watchful waiting"}
    return analyse(
        data,
        treatment="site",
        reference="west",
        outcome="event",
        covariates=["age", "z"],
        family="binomial",
        scale="ratio",
        estimands=["ATE", "ATO"],
        **(LABELS | {"arm_labels": names} if labelled else {}),
    )


def competing_events(labelled):
    labels = LABELS | {"arm_labels": ARMS, "time_unit": "days"} if labelled else {}
    events = {"event": "how", "cause": "died", "censored": "alive"}
    return survive(followed(), **events, horizons=[10, 30], estimands="ATO", **labels)


EXAMPLES = [continuous, three_arms, competing_events]
