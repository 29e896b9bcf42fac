"""One world, in which every working model is right, and each feature brings its own trap.

A patient has a number x, and traits of -1/2 or 1/2. A trait exists only if the crossing has
its feature, and is known to the analysis only through that feature's column. These functions take
drawn patients, and also the grid of patients over which `truth` integrates.
"""

import numpy as np
import pandas as pd
from scipy.special import entr, expit, logit, softmax

from scripts.crossings.axes import SUPPLIED, Crossing

HORIZON, LANDMARK, END, SHORT_END = 1.2, 0.2, 3.0, 0.6
CUT_OFF, QUANTILE = 1.3, 0.9  # for `end` and `truncate`
ENTRIES = (0.0, 0.1, 0.2, 0.3, 0.4)
TRIM = {"two": 0.25, "three": 0.18}
LOSS_RATE, DROPPED, HIDDEN_SD = 0.15, 0.2, 0.5
STUDY_SHARE = 0.6  # of the study and the target together
# These move the outcome, and decide who lacks x. Imputation is biased if it leaves one out.
_CONTEXT = ("stratum", "source", "hidden", "hospital")


def _needs_the_outcome_model(c: Crossing) -> bool:
    return c.model == "standardized" or (c.has("truncate") and c.model == "fitted")


def tilt(estimand: str, e: np.ndarray) -> np.ndarray:
    return {
        "ATT": e[-1],
        "ATC": e[0],
        "ATO": 1 / (1 / e).sum(axis=0),
        "ATM": e.min(axis=0),
        "ATEN": entr(e).sum(axis=0),
    }.get(estimand, np.ones(e.shape[1]))


def traits(c: Crossing) -> list[str]:
    present = {
        "v": True,
        "g": c.has("by", "column"),
        "stratum": c.has("survey") or c.has("trial", "blocks"),
        "source": c.has("sources"),
        # A normal confounder that only the scores know. An outcome model cannot then do their work.
        "hidden": c.has("weighting", SUPPLIED) and not _needs_the_outcome_model(c),
        "hospital": c.has("gaps", "auxiliary"),
    }
    return [name for name, exists in present.items() if exists]


def arm_count(c: Crossing) -> int:
    return 3 if c.has("arms") else 2


def _trait(patients: pd.DataFrame, name: str) -> np.ndarray | float:
    return patients[name].to_numpy() if name in patients else 0.0


def _context(c: Crossing, patients: pd.DataFrame) -> np.ndarray:
    # An outcome that went with a short source would make its end an informative censoring. And
    # sources that are clusters must differ by chance alone.
    inert = {"source"} if c.has("sources", "short") else set()
    inert |= {"source", "stratum"} if c.has("cluster", "sources") else set()
    own = (_trait(patients, name) for name in _CONTEXT if name not in inert)
    return sum(own, np.zeros(len(patients)))


def scores(c: Crossing, patients: pd.DataFrame) -> np.ndarray:
    """(arms, patients), from the control arm on."""
    x, v, g = (_trait(patients, name) for name in "xvg")
    pull = np.zeros(len(patients))
    if not c.has("trial", "blocks"):
        pull += _trait(patients, "source")  # the sources treat different shares
    if not c.has("trial"):
        pull += 0.6 * x + 0.4 * v + 0.5 * g + _trait(patients, "hidden") - 0.1
    return softmax(np.outer(np.linspace(0, 1, arm_count(c)), pull), axis=0)


def predictor(c: Crossing, patients: pd.DataFrame, arm: np.ndarray | int) -> np.ndarray:
    x, v, g = (_trait(patients, name) for name in "xvg")
    effect = 0.2 + 0.3 * x + 0.4 * v + 0.4 * g + _trait(patients, "ineligible")
    if not c.has("cluster", "sources"):
        effect += 0.3 * _trait(patients, "stratum")
    dose = arm / (arm_count(c) - 1)
    baseline = 0.45 * x + 0.3 * v + 0.4 * g + _context(c, patients)
    if c.has("trial", "blocks") and not c.has("cluster", "sources"):
        baseline += 0.4 * _trait(patients, "stratum")  # so that ignoring the blocks shows
    return baseline + dose * effect


def mean(c: Crossing, patients: pd.DataFrame, arm: np.ndarray | int) -> np.ndarray:
    """Of the outcome; of a rate's events; or the hazard of the event."""
    own = predictor(c, patients, arm)
    if c.outcome == "mean":
        return 6 + 2 * own
    if c.outcome == "risk":
        return expit(1.2 * own - 0.2)
    return np.exp(0.7 * own) * (person_time(patients) if c.outcome == "rate" else 1.2)


def person_time(patients: pd.DataFrame) -> np.ndarray:
    """Its mean."""
    return 1.5 * np.exp(0.2 * patients.x.to_numpy())


def competing_hazard(c: Crossing, patients: pd.DataFrame) -> np.ndarray:
    return 0.4 * np.exp(-0.3 * patients.x.to_numpy()) * c.has("outcome", "competing")


def censoring_hazard(c: Crossing, patients: pd.DataFrame, arm: np.ndarray | int) -> np.ndarray:
    if not c.has("censoring"):
        return np.full(len(patients), LOSS_RATE)
    return 0.3 * np.exp(np.where(arm, 0.5, -0.5) * patients.x.to_numpy())


def end_of_study(c: Crossing, patients: pd.DataFrame) -> np.ndarray:
    is_short = c.has("sources", "short") & (_trait(patients, "source") > 0)
    return np.where(is_short, SHORT_END, np.full(len(patients), END))


def chance_of_outcome(patients: pd.DataFrame, arm: np.ndarray) -> np.ndarray:
    return expit(0.8 + np.where(arm, 0.6, 0.3) * patients.x.to_numpy() + patients.v)


def chance_of_gap(c: Crossing, patients: pd.DataFrame, arm: np.ndarray) -> np.ndarray:
    if c.has("gaps", "drop"):
        return np.full(len(patients), DROPPED)
    known = _context(c, patients)
    if "hidden" in patients:  # the gaps may go by the scores, but not by what those hide
        known -= patients.hidden.to_numpy()
        known += logit(scores(c, patients)[1]) if c.weighting == "supplied" else 0
    return expit(-0.9 + 1.2 * patients.v.to_numpy() + np.where(arm, 2, -2) * known)


TARGET_SHIFT = {"x": 0.4, "v": 0.8, "g": 1.2}  # the log odds of being in the target


def odds_of_target(patients: pd.DataFrame) -> np.ndarray:
    return np.exp(sum(slope * _trait(patients, name) for name, slope in TARGET_SHIFT.items()))
