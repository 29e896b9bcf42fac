"""Learners that fail, cannot travel or predict the impossible."""

import subprocess
import threading

import numpy as np
import pytest
from sklearn.dummy import DummyRegressor

from tests.support import (
    analyse,
    assert_same_numbers,
    patients,
)
from wate_dist import InputError
from wate_dist.analysis.repeat import data_sets

DATA = patients().assign(row=np.arange(400), centre=np.arange(400) % 40)


class Failing(DummyRegressor):
    def __init__(self, error=None):
        self.error = error

    def fit(self, x, y):
        raise self.error


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (MemoryError(), "MemoryError"),
        (subprocess.CalledProcessError(143, "R"), "CalledProcessError"),
        (subprocess.CalledProcessError(1, "R"), "InputError"),
    ],
)
def test_a_learner_is_not_blamed_for_its_machine(error, raised):
    with pytest.raises(Exception) as caught:
        analyse(DATA, learner={"score": "glm", "outcome": Failing(error)})
    assert isinstance(caught.value, InputError) == (raised == "InputError")


def test_a_learner_that_cannot_travel_says_so_before_any_worker_starts(monkeypatch):
    monkeypatch.setattr(data_sets, "map_in_order", None)
    learner = DummyRegressor()
    learner.lock = threading.Lock()
    settings = {"missing": "impute", "backend": "multiprocessing"}
    with pytest.raises(InputError, match="lock"):
        analyse(DATA.mask(DATA == 50), learner={"score": "glm", "outcome": learner}, **settings)


def test_a_learners_predictions_are_kept_within_the_outcomes_range():
    data, settings = DATA.assign(y=DATA.y > 8), {"family": "binomial", "folds": 2}
    beyond, at = (
        analyse(
            data,
            learner={"score": "glm", "outcome": DummyRegressor(strategy="constant", constant=own)},
            **settings,
        )
        for own in (3, 1)
    )
    assert_same_numbers(beyond, at)
