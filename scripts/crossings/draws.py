"""A crossing's tables, drawn from the world and laid out as a user would have them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

from scripts.crossings import world
from scripts.crossings.axes import TIMED, Crossing

SITE_SIZE, STRATA, HOSPITALS, IMPUTATIONS = 8, 6, 60, 3
SOURCES = {False: 2, True: 8}  # by whether they are the clusters too
_SHARED = 0.6  # the correlation within a site, of each thing that is drawn


@dataclass(frozen=True)
class Tables:
    study: pd.DataFrame
    target: pd.DataFrame | None


class _Sites:
    """Patients in sites, which share their luck only if the crossing has them as clusters."""

    def __init__(self, c: Crossing, rng: np.random.Generator, n: int) -> None:
        self.rng, self.n, self._shares = rng, n, c.has("cluster", "sites")
        self.site = np.arange(n) // SITE_SIZE
        self.stratum = self.site % STRATA
        self.unit = self.site if self._shares else np.arange(n)
        if c.has("trial", "blocks"):  # a survey fixes the sizes of its strata, and a trial does not
            self.stratum = rng.integers(STRATA, size=n)[self.unit]
        count = SOURCES[c.has("cluster", "sources")]
        self.source = rng.integers(count, size=n)[self.unit]
        if c.has("cluster", "sources"):
            self.stratum = self.source // (count // 2)

    def normal(self) -> np.ndarray:
        share, (own, common) = _SHARED * self._shares, self.rng.normal(size=(2, self.n))
        return np.sqrt(1 - share) * own + np.sqrt(share) * common[self.site]

    def uniform(self) -> np.ndarray:
        return special.ndtr(self.normal())

    def exponential(self, rate: np.ndarray | float) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return -np.log(self.uniform()) / rate


def _patients(c: Crossing, sites: _Sites, shift: dict[str, float]) -> pd.DataFrame:
    """The columns of the analysis, whose names are in capitals, beside the traits."""
    rng, n = sites.rng, sites.n
    hospital = rng.integers(HOSPITALS, size=n)
    is_high = {name: sites.uniform() < special.expit(shift.get(name, 0)) for name in "vg"}
    is_high |= {"hospital": hospital % 2, "stratum": sites.stratum % 2, "source": sites.source % 2}
    ineligible = (rng.random(n) < 0.2) & c.has("subset")
    values = {name: own - 0.5 for name, own in is_high.items()}
    values["hidden"] = rng.normal(0, world.HIDDEN_SD, n)
    patients = pd.DataFrame({name: values[name] for name in world.traits(c)})
    return patients.assign(
        x=sites.normal() + shift.get("x", 0) + ineligible,
        ineligible=1.0 * ineligible,
        V=np.where(is_high["v"], "high", "low"),
        G=np.where(is_high["g"], "high", "low"),
        NOISE=rng.normal(size=n),
        ELIGIBLE=1 - ineligible,
        STRATUM=sites.stratum,
        SITE=sites.site // STRATA if c.has("survey") else sites.site,  # as NHANES numbers them
        SOURCE=np.char.add("s", sites.source.astype(str)),
        HOSPITAL=hospital,
    )


def _arms(c: Crossing, sites: _Sites, scores: np.ndarray) -> np.ndarray:
    if not c.has("trial", "blocks"):
        luck = sites.rng.random(sites.n)[sites.unit] if c.has("trial") else sites.uniform()
        return (luck > scores.cumsum(axis=0)[:-1]).sum(axis=0)
    units, first = np.unique(sites.unit, return_index=True)
    arms, block = np.empty(len(units), int), np.repeat(np.arange(len(scores)), 2)
    for stratum in range(STRATA):
        own = np.flatnonzero(sites.stratum[first] == stratum)
        arms[own] = sites.rng.permuted(np.tile(block, (len(own), 1)), axis=1).ravel()[: len(own)]
    return arms[sites.unit]


def _follow_up(c: Crossing, sites: _Sites, patients: pd.DataFrame) -> dict[str, np.ndarray]:
    rng, n, arm = sites.rng, sites.n, patients.Z.to_numpy()
    entry = rng.choice(world.ENTRIES, n) * c.has("entry", "late")
    entry += world.LANDMARK * c.has("entry", "landmark")
    waits = [
        rng.exponential(1 / world.censoring_hazard(c, patients, arm)),
        sites.exponential(world.mean(c, patients, arm)),
        sites.exponential(world.competing_hazard(c, patients)),
    ]
    time, end = entry + np.min(waits, axis=0), world.end_of_study(c, patients)
    event, time = np.argmin(waits, axis=0) * (time < end), np.minimum(time, end)
    early = (rng.random(n) < 0.2) & c.has("entry", "landmark")
    time[early], event[early] = rng.uniform(0, world.LANDMARK, early.sum()), 1
    return {"ENTRY": entry, "TIME": time, "Y": event}


def _outcomes(c: Crossing, sites: _Sites, patients: pd.DataFrame) -> dict[str, np.ndarray]:
    if c.has("outcome", TIMED):
        return _follow_up(c, sites, patients)
    mean = world.mean(c, patients, patients.Z.to_numpy())
    if c.outcome == "mean":
        return {"Y": mean + sites.normal()}
    if c.outcome == "risk":
        return {"Y": 1.0 * (sites.uniform() < mean)}
    if c.outcome == "cost":
        return {"Y": mean * np.exp(0.4 * sites.normal() - 0.08)}
    length = sites.rng.uniform(0.5, 1.5, sites.n)
    events = stats.poisson.ppf(sites.uniform(), mean * length)
    return {"Y": events, "TIME": world.person_time(patients) * length}


def _sampled(c: Crossing, rng: np.random.Generator, study: pd.DataFrame) -> pd.DataFrame:
    """Those with a high outcome are all kept, and half of the others."""
    is_high = study.Y == 1 if c.has("outcome", f"risk {TIMED}") else _USUAL[c.outcome] < study.Y
    weights = np.where(is_high, 1.0, 2.0 * (rng.random(len(study)) < 0.5))
    study = study.assign(WEIGHT=weights)
    return study if c.has("trial", "blocks") else study[weights > 0]  # blocks need everyone


_USUAL = {"mean": 6, "cost": 1.2, "rate": 1}


def _in_two_rows(c: Crossing, rng: np.random.Generator, study: pd.DataFrame) -> pd.DataFrame:
    cut = study.ENTRY + 0.3
    later = study[cut < study.TIME].assign(ENTRY=cut)
    first = study.assign(TIME=study.TIME.clip(upper=cut), Y=study.Y.where(cut >= study.TIME, 0))
    if c.has("layout", "reweighted"):  # only half are followed any further
        later = later[rng.random(len(later)) < 0.5].eval("WEIGHT = 2 * WEIGHT")
    return pd.concat([first, later]).sort_values(["PATIENT", "ENTRY"])


def _laid_out(c: Crossing, rng: np.random.Generator, study: pd.DataFrame) -> pd.DataFrame:
    if c.has("layout", "intervals reweighted"):
        study = _in_two_rows(c, rng, study)
    if c.has("layout", "visits"):
        others = [study.assign(VISIT=k, Y=rng.permutation(study.Y.to_numpy())) for k in (1, 2)]
        study = pd.concat([*others, study]).sort_values(["PATIENT", "VISIT"])
    if c.has("gaps", "stacked"):  # NOISE is unrelated to all else, so these imputations are proper
        gaps, draws = (
            study.PATIENT % 5 == 0,
            rng.normal(size=(IMPUTATIONS, study.PATIENT.max() + 1)),
        )
        versions = [np.nan, *draws[:, study.PATIENT]]
        study = pd.concat(
            study.assign(IMP=m, NOISE=study.NOISE.mask(gaps, own)) for m, own in enumerate(versions)
        )
    return study


def _for_the_user(table: pd.DataFrame) -> pd.DataFrame:
    table = table.assign(X=table.x)
    return table[[name for name in table if name.isupper()]].reset_index(drop=True)


def _target(c: Crossing, rng: np.random.Generator, n: int) -> pd.DataFrame:
    target = _patients(c, _Sites(c, rng, n), world.TARGET_SHIFT).drop(columns="SOURCE")
    target = target.assign(SITE=target.SITE + 10**6, VISIT=3)
    if c.has("target", "weighted"):
        weights = np.where(target.x < 0.4, 1.0, 3.0 * (rng.random(n) < 1 / 3))
        target = target.assign(SHARE=weights)[weights > 0]
    return _for_the_user(target)


def draw(c: Crossing, rng: np.random.Generator, n: int) -> Tables:
    target = None
    if c.has("target"):
        others = round(n * (1 / world.STUDY_SHARE - 1))
        if c.has("target", "all") and not (c.has("survey") or c.has("trial", "blocks")):
            # In one cohort, it is a matter of chance who is in the study.
            size, total = SITE_SIZE if c.has("cluster", "sites") else 1, n + others
            n = size * rng.binomial(total // size, world.STUDY_SHARE)
            others = total - n
        # A small target makes its own sampling error count.
        target = _target(c, rng, others if c.has("target", "all") else n // 5)
    sites = _Sites(c, rng, n)
    study = _patients(c, sites, {})
    scores = world.scores(c, study)
    study = study.assign(Z=_arms(c, sites, scores), SCORE=scores[1], PATIENT=np.arange(n), VISIT=3)
    study = study.assign(SCORE_0=scores[0], SCORE_2=scores[-1])
    if c.weighting == "known":
        study["IPW"] = world.tilt(c.estimand, scores) / scores[study.Z, np.arange(n)]
    study = study.assign(**_outcomes(c, sites, study), FOLD=rng.integers(2, size=n)[sites.unit])
    if c.has("cluster", "sources"):
        study["FOLD"] = sites.source % 4 // 2
    if c.has("sample_weights"):
        study = _sampled(c, rng, study)
    arm, luck = study.Z.to_numpy(), rng.random((2, len(study)))
    if c.has("censoring") and not c.has("outcome", TIMED):
        study = study.assign(Y=study.Y.where(luck[0] < world.chance_of_outcome(study, arm)))
    if c.has("gaps", "drop impute auxiliary"):
        study = study.assign(x=study.x.mask(luck[1] < world.chance_of_gap(c, study, arm)))
    return Tables(_for_the_user(_laid_out(c, rng, study)), target)
