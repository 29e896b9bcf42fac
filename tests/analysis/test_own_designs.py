"""What a user's own design asks for reaches the analysis, also in a trial or with a target."""

from typing import ClassVar

import numpy as np
import pytest

from tests.support import PATIENTS, analyse, in_centres, loaded, patients
from wate_dist import InputError
from wate_dist.analysis import given, plan
from wate_dist.analysis.choice import ForImputation
from wate_dist.analysis.data.table import Enrolment, Table
from wate_dist.analysis.designs.base import Design
from wate_dist.analysis.parts.choice import _refusals
from wate_dist.analysis.weights.logistic import Logistic
from wate_dist.settings import Key

DATA, TARGET = in_centres(), patients(100, 1)
AROUND = [{}, {"randomization": "simple"}, {"target": TARGET}]


class Wards(Design):
    title, chosen_by = "wards", ("ward", "room")
    keys: ClassVar = {"ward": Key("The ward."), "room": Key("The room.")}

    def __init__(self, own):
        super().__init__(own)
        self.roles["cluster"] = own.read("ward", given.column)
        self.models["of_wards"] = given.formula("of_wards", "row")
        self.refusals["boot1"] = "wards are few"

    def check(self, spec):
        if spec.level != 0.95:
            raise InputError("Wards have one level.")

    def enrol(self, table, whole, spec, diagnostics):
        return Enrolment.of_clusters(spec.cluster, table, whole)

    def for_imputation(self, table):
        return ForImputation({"row": table.columns["row"]})


@pytest.fixture(autouse=True)
def with_wards(monkeypatch):
    monkeypatch.setattr(plan, "DESIGNS", [*plan.DESIGNS, Wards])


@pytest.mark.parametrize("around", AROUND)
def test_its_refusals_and_checks_hold(around):
    with pytest.raises(InputError, match="wards are few"):
        analyse(DATA, ward="centre", methods="boot1", **around)
    with pytest.raises(InputError, match="Wards have one level"):
        analyse(DATA, ward="centre", level=0.9, **around)


@pytest.mark.parametrize("around", AROUND)
def test_its_models_and_its_columns_for_imputation_are_asked_for(around):
    table, own = loaded(DATA, ward="centre", **around)
    assert list(own.spec.needs.models["of_wards"].source.names) == ["row"]
    assert list(own.design.for_imputation(Table.of(table)).columns) == ["row"]


def test_its_units_must_be_a_column_that_it_has_named(monkeypatch):
    monkeypatch.setattr(Wards, "enrol", lambda *_: Enrolment(np.arange(400) % 9, 9, "age"))
    with pytest.raises(TypeError, match=r'in roles\["cluster"\]'):
        analyse(DATA, ward="centre")


def test_a_weighting_may_declare_settings_too(monkeypatch):
    class Tempered(Logistic):
        name, keys = "tempered", {"temper": Key("How much.")}

    monkeypatch.setattr(plan, "WEIGHTINGS", [*plan.WEIGHTINGS, Tempered])
    assert {"temper", "ward", "room"} <= set(plan.declared_keys())


@pytest.mark.parametrize(
    ("settings", "design", "weighting"),
    [
        ({}, "independent patients", "a logistic propensity score"),
        ({"strata": "site"}, "a survey", "a logistic propensity score"),
        ({"randomization": "simple"}, "randomization", "randomization"),
        ({"target": TARGET}, "a target population", "a target population"),
        ({"ward": "centre"}, "wards", "a logistic propensity score"),
    ],
)
def test_a_choice_that_cannot_work_in_parts_is_refused_by_its_title(settings, design, weighting):
    own = plan.Plan.parse(PATIENTS | settings, "estimate")
    own.weighting.works_in_parts = own.design.works_in_parts = False
    refused = [what.removeprefix("An analysis with ") for what, _ in _refusals(own)]
    assert refused[-2:] == [weighting, design]


def test_it_cannot_be_joined_to_blocks():
    with pytest.raises(InputError, match=r"^ward and permuted blocks each say"):
        analyse(DATA, ward="centre", randomization="blocks")
