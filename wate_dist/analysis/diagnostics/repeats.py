"""Patients who have several rows: stacked imputations or endpoints, visits, or a join gone wrong.

Rows that share a value of some column are compared in pairs. If they agree on the treatment and
the covariates far more often than chance allows, that column is taken to identify the patient.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from wate_dist.analysis.data.groups import Groups
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.tables.columns import as_numbers
from wate_dist.tables.expressions.nodes import as_typed
from wate_dist.tables.request import ENDPOINT, IMPUTATION, INDEX, PERSON, words

_FEWEST_PATIENTS, _MOST_PAIRS, _MOST_COPIES = 15, 20_000, 1000
_MOST_AGES = 110  # with more groups, a column is no copy of a covariate such as the year of birth
_REPEATED = 0.03  # the share of rows that must repeat an id
_REPEATED_WITHOUT_ID = 0.25  # patients can be alike by chance
_CONSTANT, _MOSTLY = 0.95, 0.4  # Cohen's kappa. An imputed covariate is only mostly constant.
_EVIDENCE = 15.0  # minus the logarithm of the chance that so many pairs agree


class Pairs(NamedTuple):
    """Rows, each with the next row of its group."""

    first: Ints
    second: Ints
    groups: int  # that have a pair


class Agreement(NamedTuple):
    kappa: float
    chance: float

    def evidence(self, groups: int) -> float:
        return groups * max(self.kappa, 0) * -np.log(max(self.chance, 1e-6))


def _pairs(codes: Ints, least: float) -> Pairs | None:
    """None unless many small groups repeat."""
    counts = np.bincount(codes[codes >= 0], minlength=1)
    repeats = counts.sum() - np.count_nonzero(counts)
    if repeats < least * len(codes) or counts.max() > len(codes) / 8:
        return None
    sampled = np.cumsum(np.maximum(counts - 1, 0)) <= _MOST_PAIRS + counts.max()
    rows = np.flatnonzero(np.append(sampled & (counts > 1), False)[codes])
    rows = rows[np.argsort(codes[rows], kind="stable")]
    same = codes[rows[1:]] == codes[rows[:-1]]
    groups = int((~same).sum()) + 1
    return Pairs(rows[:-1][same], rows[1:][same], groups) if groups >= _FEWEST_PATIENTS else None


def _agreement(values: Floats, pairs: Pairs) -> Agreement | None:
    """None if the values hardly vary, so that agreeing says nothing."""
    first, second = values[pairs.first], values[pairs.second]
    known = ~(np.isnan(first) | np.isnan(second))
    first, second = first[known], second[known]
    counts = np.unique(np.append(first, second), return_counts=True)[1]
    chance = float(((counts / max(counts.sum(), 1)) ** 2).sum())
    if (1 - chance) * len(first) < 3:
        return None
    return Agreement((float(np.mean(first == second)) - chance) / (1 - chance), chance)


def _resemblance(values: Floats, pairs: Pairs) -> float:
    """The evidence that the pairs' values, though they may differ, are alike."""
    both = pd.DataFrame({"first": values[pairs.first], "second": values[pairs.second]})
    correlation = np.nan_to_num(both.corr("spearman").iloc[0, 1])
    return pairs.groups * correlation**2 / 2 if correlation > 0.3 else 0


def _tells_apart(values: Floats, pairs: Pairs) -> bool:
    """Whether the pairs differ far more often than chance would make them."""
    equal = np.count_nonzero(values[pairs.first] == values[pairs.second])
    if equal >= 0.02 * len(pairs.first) or not (agreement := _agreement(values, pairs)):
        return False
    return bool(agreement.chance * len(pairs.first) > _EVIDENCE + 10 * equal)


def _is_constant(agreement: Agreement | None) -> bool:
    return agreement is not None and agreement.kappa >= _CONSTANT


@dataclass(frozen=True)
class Repeats:
    id: str | None
    pairs: Pairs
    copies: bool  # the outcome repeats too
    switches: bool = False  # the treatment changes between a patient's rows


class _Search:
    def __init__(self, table: Table, spec: Spec, groupings: dict[str, Ints]) -> None:
        self._groupings = groupings
        self._treatment = as_numbers(table.columns[spec.treatment])
        self._covariates = [as_numbers(table.columns[k]) for k in dict.fromkeys(spec.predictors)]
        self._outcomes = [as_numbers(table.columns[name]) for name in spec.outcomes[:1]]

    def _copies(self, pairs: Pairs) -> bool:
        return any(_is_constant(_agreement(values, pairs)) for values in self._outcomes)

    def _of_covariates(self, pairs: Pairs) -> list[Agreement]:
        return list(filter(None, (_agreement(values, pairs) for values in self._covariates)))

    def _is_id(self, name: str, pairs: Pairs) -> bool:
        treatment, named = _agreement(self._treatment, pairs), bool(PERSON.search(words(name)))
        if treatment is None:  # only one arm repeats, as controls do that are matched again
            outcomes = filter(None, (_agreement(values, pairs) for values in self._outcomes))
            if any(_is_constant(y) and y.evidence(pairs.groups) > _EVIDENCE for y in outcomes):
                return True
        if not named and (treatment is None or self._are_matched_sets(pairs, treatment)):
            return False
        if treatment and _is_constant(treatment):
            covariates = self._of_covariates(pairs)
            steady = [each for each in covariates if each.kappa >= _MOSTLY]
            if sum(each.evidence(pairs.groups) for each in (treatment, *steady)) <= _EVIDENCE:
                return False
            mostly = 2 * len(steady) >= len(covariates) > 0
            return named or mostly or self._copies(pairs) or self._are_visits(pairs)
        constant = sorted(
            each.evidence(pairs.groups) for each in self._of_covariates(pairs) if _is_constant(each)
        )
        if named or self._are_visits(pairs):
            alike = (_resemblance(x, pairs) for x in (*self._covariates, *self._outcomes))
            return sum(constant) + max(alike, default=0) > _EVIDENCE
        # With nothing to tell the rows apart, the column could be a copy of one covariate.
        count = len(self._of_covariates(pairs))
        if pairs.groups > _MOST_AGES:
            is_steady = 2 * len(constant) >= count
        else:
            is_steady = len(constant) == count and treatment is not None and treatment.kappa > 0.2
        return is_steady and sum(constant[:-1]) > _EVIDENCE

    def _are_matched_sets(self, pairs: Pairs, treatment: Agreement) -> bool:
        """Each of those has both arms on purpose."""
        group = np.cumsum(np.append(True, pairs.first[1:] != pairs.second[:-1]))
        differ = self._treatment[pairs.first] != self._treatment[pairs.second]
        return treatment.kappa < 0 and len(np.unique(group[differ])) > 0.9 * pairs.groups

    def _are_visits(self, pairs: Pairs) -> bool:
        """Whether a column numbers each group's rows, and those are more alike than a household."""
        columns = (*(codes.astype(float) for codes in self._groupings.values()), *self._covariates)
        if not any(_tells_apart(values, pairs) for values in columns):
            return False
        varying = [x for x in self._covariates if not _tells_apart(x, pairs)]
        return 2 * sum(_resemblance(x, pairs) > 0 for x in varying) >= len(varying)

    def _switches(self, pairs: Pairs) -> bool:
        first, second = self._treatment[pairs.first], self._treatment[pairs.second]
        return bool(np.mean(np.abs(first - second) > 0) > 0.01)

    def _by_id(self) -> Iterator[Repeats]:
        for name in sorted(self._groupings, key=lambda name: not PERSON.search(words(name))):
            pairs = _pairs(self._groupings[name], _REPEATED)
            if pairs and self._is_id(name, pairs):
                yield Repeats(name, pairs, self._copies(pairs), self._switches(pairs))

    def _by_position(self) -> Iterator[Repeats]:
        """Equally long blocks, one below the other, that hold the same patients in one order."""
        size = len(self._treatment)
        for codes in self._groupings.values():
            blocks = codes[-1] + 1
            if not 2 <= blocks <= _MOST_COPIES or size % blocks:
                continue
            if not np.array_equal(codes, np.arange(size) // (size // blocks)):
                continue
            pairs = _pairs(np.arange(size) % (size // blocks), _REPEATED)
            if pairs and _is_constant(_agreement(self._treatment, pairs)):
                covariates, copies = self._of_covariates(pairs), self._copies(pairs)
                if copies or 2 * sum(e.kappa >= _MOSTLY for e in covariates) > len(covariates):
                    yield Repeats(None, pairs, copies)

    def _key(self, columns: list[Floats]) -> Floats:
        """A number that only rows with equal values share."""
        key = np.zeros(len(self._treatment))
        with np.errstate(all="ignore"):
            for j, values in enumerate(columns):
                key += np.sqrt(np.pi + j) * values
        return key

    def _keeps_treatment(self, pairs: Pairs) -> bool:
        if (treatment := _agreement(self._treatment, pairs)) is None:
            return False
        return _is_constant(treatment) and treatment.evidence(pairs.groups) > _EVIDENCE

    def _by_covariates(self) -> Iterator[Repeats]:
        """Rows with equal covariates that always have one treatment too."""
        key = self._key(self._covariates)
        if (np.diff(np.sort(key)) > 0).all():  # the usual case, which sorting shows most quickly
            return
        pairs = _pairs(pd.factorize(key)[0], _REPEATED_WITHOUT_ID)
        if pairs and self._keeps_treatment(pairs):
            yield Repeats(None, pairs, self._copies(pairs))
        elif self._outcomes:
            yield from self._by_multiples()

    def _by_multiples(self) -> Iterator[Repeats]:
        """Different patients may tie, but in k copies every count is still a multiple of k."""
        codes = pd.factorize(self._key([self._treatment, *self._covariates, *self._outcomes]))[0]
        if pairs := _pairs(codes, _REPEATED_WITHOUT_ID):
            multiple = np.gcd.reduce(np.bincount(codes[codes >= 0]))
            if pairs.groups * np.log(multiple) > _EVIDENCE:
                yield Repeats(None, pairs, copies=True)

    def first(self) -> Repeats | None:
        searches = self._by_id, self._by_position, self._by_covariates
        return next((found for search in searches for found in search()), None)


def _index_column(groupings: dict[str, Ints], pairs: Pairs) -> str | None:
    """The column that tells a patient's rows apart, as a visit's number does."""
    most = min(3 * (len(pairs.first) / pairs.groups + 1) + 10, _MOST_COPIES + 1)
    found = {
        name: (not ENDPOINT.search(words(name)), codes.max())
        for name, codes in groupings.items()
        if name != INDEX
        and codes.max() < most
        and np.mean(codes[pairs.first] != codes[pairs.second]) > 0.98
    }
    return min(found, key=found.__getitem__, default=None)


def _remedies(found: Repeats, index: str | None, spec: Spec, is_clustered: bool) -> Iterator[str]:
    could_be_imputed = found.copies or not spec.outcomes
    if index and could_be_imputed and not spec.imputation_column:
        yield f"If they are imputed data sets, set imputation_column={index}."
    chooser = f"subset='{as_typed(index)} == ...'" if index else "subset"
    yield f"If they are different endpoints, visits or copies, choose one with {chooser}."
    setting = "id to the patients' column" if found.id in (None, INDEX) else f"id={found.id}"
    if not spec.cluster and not is_clustered:
        yield f"If all the rows belong in the analysis, set {setting}."
    elif not is_clustered:
        yield (
            f"If all the rows belong, as after matching with replacement, set {setting} in place "
            f"of cluster, since one patient's rows lie in several clusters of {spec.cluster!r}."
        )


def _is_clustered(found: Repeats, table: Table, spec: Spec) -> bool:
    units = (as_numbers(table.columns[name]) for name in (spec.cluster, spec.id) if name)
    return any(np.mean(own[found.pairs.first] == own[found.pairs.second]) > 0.9 for own in units)


def _switching(name: str | None, index: str | None, spec: Spec) -> Diagnostic:
    chooser = f"subset='{as_typed(index)} == ...'" if index else "subset"
    return Diagnostic(
        "treatment_changes",
        f"The treatment {spec.treatment!r} changes between the rows of one {name!r}. Each row "
        "was analysed as a separate choice of treatment, as in a crossover or in stacked trials. "
        "That is not the effect of staying on a treatment, which estimate_sustained gives. For "
        f"the effect of starting, choose each patient's first row with {chooser}. If those are "
        "different patients, as when ids start again in each site, derive an id that does not.",
    )


def about_switching(table: Table, spec: Spec, name: str) -> Iterator[Diagnostic]:
    """Where the user has named the id, so that nothing need be guessed."""
    if Groups.of(table.columns[name]).count_varying(as_numbers(table.columns[spec.treatment])):
        yield _switching(name, None, spec)


def repeats_in(table: Table, spec: Spec, clues: Clues) -> Repeats | None:
    return _Search(table, spec, dict(clues.groupings())).first()


def patients_behind(whole: Table, spec: Spec, analysed: Bools, strata: Ints) -> Ints:
    """Whose each row is, where the analysis has chosen one of each patient's rows.

    Such an id is distinct among the analysed rows, and decides a row's stratum and any arm that it
    was randomized to. Its numbers may start again in each stratum.
    """
    own_rows = np.arange(len(analysed))
    if analysed.mean() > 0.8:
        return own_rows
    arms = [as_numbers(whole.columns[spec.treatment])] if spec.needs.design.blocked else []
    for _, codes in Clues(whole, spec).groupings():
        nested = np.where(codes < 0, -1, pd.factorize(codes * (strata.max() + 1) + strata)[0])
        for ids, decided in ((codes, [strata.astype(float), *arms]), (nested, arms)):
            if _is_one_of_each(ids, analysed, decided):
                return np.where(ids < 0, len(ids) + own_rows, ids)
    return own_rows


def _is_one_of_each(ids: Ints, analysed: Bools, decided: list[Floats]) -> bool:
    if ids[analysed].min() < 0 or np.bincount(ids[analysed]).max() > 1:
        return False
    if not (pairs := _pairs(ids, 0.15)):
        return False
    agreements = filter(None, (_agreement(values, pairs) for values in decided))
    evidence = sum(own.evidence(pairs.groups) for own in agreements)
    return evidence > _EVIDENCE and all(_is_decided_by(ids, values) for values in decided)


def _is_decided_by(ids: Ints, values: Floats) -> bool:
    known = ids >= 0
    return bool(pd.Series(values[known]).groupby(ids[known]).nunique().max() <= 1)


def about_repeats(table: Table, spec: Spec, clues: Clues) -> Iterator[Diagnostic]:
    if spec.frequency_weights:
        return
    groupings = dict(clues.groupings())
    for name, codes in groupings.items():
        if name.lower() in IMPUTATION and codes.max() > 0 and not spec.imputation_column:
            yield Diagnostic(
                "repeated_patients",
                f"The table has a column {name!r}, as stacked imputed data sets do. If it holds "
                f"several, set imputation_column={name}, or the standard errors are far too small.",
            )
            return
    if not (found := _Search(table, spec, groupings).first()):
        return
    index, is_clustered = _index_column(groupings, found.pairs), _is_clustered(found, table, spec)
    if found.switches:
        yield _switching(found.id, index, spec)
    # Clusters do not make two endpoints one, nor pool imputations.
    if is_clustered and not (index and (found.copies or ENDPOINT.search(words(index)))):
        return
    sign = "many rows repeat another's treatment and covariates"
    if found.id:
        column = found.id if found.id == INDEX else repr(found.id)
        sign = f"the values of {column} repeat, and the rows that share one are alike"
    if index:
        sign += f", but differ in {index!r}"
    remedies = " ".join(_remedies(found, index, spec, is_clustered))
    yield Diagnostic(
        "repeated_patients",
        f"Patients seem to have several rows each: {sign}. Each row was counted as a patient, "
        f"which can bias the effects, and makes the standard errors too small. {remedies}",
    )
