"""Learners that fail, cannot travel or predict the impossible."""

import re
import subprocess
import threading
import warnings

import numpy as np
import pytest
from sklearn.dummy import DummyRegressor

from tests.reporting.messages import Learner
from tests.support import (
    analyse,
    assert_same_numbers,
    in_centres,
    warning,
)
from wate_dist import InputError
from wate_dist.analysis.repeat import data_sets
from wate_dist.analysis.weights.learned import fitting

DATA = in_centres()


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
    assert caught.type.__name__ == raised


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


@pytest.mark.parametrize("error", [SystemExit(2), ValueError("It went wrong.\n")])
def test_a_failure_names_the_users_own_fold(error):
    data = DATA.assign(fold=np.where(DATA.row % 2, "odd", "even"))
    with pytest.raises(InputError, match=r"^In fold even, the learner .*\w\. It was given"):
        analyse(data, learner={"score": "glm", "outcome": Failing(error)}, folds="fold")


def test_an_infinite_prediction_is_refused():
    with pytest.raises(InputError, match="predictions not finite"):
        analyse(DATA, learner={"score": "glm", "outcome": Learner("inf")})


class Wordy(Learner):
    def fit(self, x, y):
        warnings.warn("#" * 500, UserWarning, stacklevel=1)
        return self


def test_a_long_warning_is_cut_short():
    result = analyse(DATA, learner={"score": "glm", "outcome": Wordy(7)}, folds=2)
    assert warning(result, "treated arm's outcome warned").count("#") == 200 - len("UserWarning: ")


def test_a_learner_is_held_to_one_thread(monkeypatch):
    held, original = [], fitting.one_openmp_thread
    monkeypatch.setattr(fitting, "one_openmp_thread", lambda: held.append(1) or original())
    analyse(DATA, learner="glm", folds=2, repeats=1)
    assert len(held) == 6  # three models in two folds


def test_a_learners_error_is_the_cause_and_says_where_it_was():
    error = ValueError("no")
    with pytest.raises(InputError, match="In fold 1 of split 1, ") as caught:
        analyse(DATA, learner={"score": "glm", "outcome": Failing(error)}, folds=5, repeats=2)
    assert isinstance(caught.value.__cause__, ValueError)
    given = int(re.search(r"given (\d+) rows", str(caught.value))[1])
    assert abs(given - 0.8 * DATA.z.sum()) <= 1


class Repeating(Learner):
    def fit(self, x, y):
        for step in range(3):
            warnings.warn(f"\n It is slow.\nStep {step}", UserWarning, stacklevel=1)
        return self


def test_a_learners_warning_counts_once_a_fit_by_its_first_line():
    learner = {"score": "glm", "outcome": Repeating(7)}
    text = warning(analyse(DATA, learner=learner, folds=2), "treated arm's outcome warned")
    assert text.endswith("in 2 of 2 fits. UserWarning: It is slow.")


def test_folds_that_split_a_patient_name_the_id():
    data = DATA.assign(key=DATA.row // 2, half=DATA.row % 2)
    with pytest.raises(InputError, match="split clusters of 'key'"):
        analyse(data, learner="glm", folds="half", id="key")
