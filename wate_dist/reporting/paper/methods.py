"""One methods text: what the analyses share, and then how each differs.

Every sentence is one that an analysis says of itself, so none can be untrue of those that it names.
"""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from wate_dist.reporting.paper.forests import other_outcome
from wate_dist.reporting.paper.paper import Paper
from wate_dist.results.data import ResultData
from wate_dist.results.description import Sentence
from wate_dist.results.labels import capitalized, quoted, series
from wate_dist.results.negative_controls import leading_measure
from wate_dist.results.protocol import Part

Paragraph = list[Sentence]
_MOST_NAMED = 12
# What it means to unset a setting of the primary analysis.
_WITHOUT = {
    "subset": "no criteria for inclusion were applied",
    "cluster": "clustering was ignored",
    "sample_weights": "the sampling weights were not used",
    "trim": "nobody was left out for an extreme propensity score",
    "truncate": "the weights were not truncated",
    "end": "all of follow-up was used",
    "censoring_model": "there was no model of censoring",
}
_CLOSING = re.compile(r"All analyses used|To protect confidentiality")
# The manuscript says these in its own way, or shows nothing that they describe.
_LEFT_OUT = re.compile(
    r"The outcome was (?!missing|predicted|the rate of)|We defined|For comparison, we|E-values were"
    r"|The whole analysis.* was then repeated|The P value for interaction"
)


def _reworded(text: str) -> str:
    """The manuscript has a supplement, and gives ratios beside differences."""
    text = text.replace("in the appendix", "in the supplement")
    logarithmic = "Wald intervals, formed on the logarithmic scale for ratios, and P"
    return text.replace("Wald intervals, and P", logarithmic)


def _paragraphs(result: ResultData) -> list[Paragraph]:
    patterns = _CLOSING, _LEFT_OUT
    return [
        [
            each._replace(text=_reworded(each.text))
            for each in paragraph
            if not any(own.match(each.text) for own in patterns)
        ]
        for paragraph in result.narrative.paragraphs
    ]


def _sentences(result: ResultData) -> Paragraph:
    """Without that on the balance after a further step, which only the primary analysis shows."""
    every = (each for paragraph in _paragraphs(result) for each in paragraph)
    return [each for each in every if not each.text.startswith("Balance was assessed after")]


def _after(opening: str, sentences: Sequence[Sentence]) -> Paragraph:
    first, *others = sentences
    is_name = re.match(r"\w+'s\b|Cox\b|[PE]\W|\w+[A-Z]", first.text)
    text = first.text if is_name else first.text[0].lower() + first.text[1:]
    return [first._replace(text=f"{opening}, {text}"), *others]


def _named(names: Sequence[str], noun: str) -> str:
    if len(names) <= _MOST_NAMED:
        return series(list(map(quoted, names)))
    return f"{quoted(names[0])} and {len(names) - 1:,} other {noun}"


def _by_owners(
    results: Mapping[str, ResultData], said: Iterable[Sentence]
) -> list[tuple[list[str], Paragraph]]:
    """The other sentences, each once and in order, in runs that are true of the same analyses."""
    owners: dict[Sentence, list[str]] = {}
    for name, result in results.items():
        for sentence in dict.fromkeys(_sentences(result)):
            owners.setdefault(sentence, []).append(name)
    for sentence in said:
        owners.pop(sentence, None)
    return [(names, list(run)) for names, run in itertools.groupby(owners, owners.__getitem__)]


def _subject(part: Part) -> str:
    outcome = part.result and part.result.narrative.outcome
    return outcome.subject if outcome else quoted(part.name)


def _which_outcomes(paper: Paper) -> Paragraph:
    first, *others = paper.of_role("outcome")
    if not others:
        return [Sentence(f"The outcome was {_subject(first)}.")]
    start = "secondary outcomes were" if len(others) > 1 else "secondary outcome was"
    subjects = list(map(_subject, others))
    named = series(subjects)
    if len(others) > _MOST_NAMED or len({_subject(first), *subjects}) <= len(others):
        named = _named([part.name for part in others], "outcomes")
    return [Sentence(f"The primary outcome was {_subject(first)}, and the {start} {named}.")]


def _e_values(lead: ResultData) -> Paragraph:
    """As the Results give one."""
    basis, errors = leading_measure(lead).e_value_basis, lead.narrative.paragraphs[-1]
    text = f"The E-value of the primary effect was computed from {basis}."
    found = [each._replace(text=text) for each in errors if each.text.startswith("E-values were")]
    return [] if lead.several else found


def _of_outcomes(paper: Paper) -> Iterator[Paragraph]:
    results = paper.estimated("outcome") or {"": paper.lead}
    shared = set.intersection(*(set(_sentences(result)) for result in results.values()))
    data, models, errors = ([s for s in own if s in shared] for own in _paragraphs(paper.lead))
    outcome, own = paper.lead.narrative.outcome, _by_owners(results, shared)
    later = [each for each in models if own and outcome and each in outcome.sentences]
    yield [*data, *_which_outcomes(paper)]
    yield [each for each in models if each not in later]
    for _, runs in itertools.groupby(own, lambda run: run[0][0]):  # by their first outcome
        yield [s for names, run in runs for s in _after(f"For {_named(names, 'outcomes')}", run)]
    later = _after("Throughout", later) if later else []
    measures = (each for result in results.values() for each in result.measures)
    if kinds := dict.fromkeys(m.contrast.partition(" ")[0] for m in measures if m.is_frequency):
        later.append(
            Sentence(f"For each {' or '.join(kinds)} we give both the difference and the ratio.")
        )
    yield [*later, *errors, *_e_values(paper.lead)]


def _of_subgroups(paper: Paper) -> Iterator[Paragraph]:
    if not (results := [part.result for part in paper.by_subgroup if part.result]):
        return
    columns = series([quoted(own.labels.heading(str(own.by))) for own in results])
    start = Sentence(
        f"We repeated the primary analysis within subgroups defined by {columns}, and fitted every "
        "model anew in each subgroup."
    )
    every = (
        each for own in results for paragraph in own.narrative.paragraphs for each in paragraph
    )
    tests = [each for each in every if each.text.startswith("The P value for interaction")]
    yield [start, *dict.fromkeys(tests)]


def _differences(result: ResultData, lead: ResultData) -> Paragraph:
    own, usual = _sentences(result), _sentences(lead)
    new = [each for each in own if each not in usual]
    if list(result.arms) == list(lead.arms):  # the plot gives their sizes
        new = [each for each in new if not each.text.startswith("We compared")]
    if lead.excluded and (more := result.excluded.keys() - lead.excluded.keys()):
        counts = [
            f"{result.labels.count(n)} {result.narrative.exclusions[why]}"
            for why, n in result.excluded.items()
            if why in more
        ]
        if lead.excluded.items() <= result.excluded.items():
            also = Sentence(f"We also left out {series(counts)}.")
            new = [also if ", we left out " in each.text else each for each in new]
    unset = [
        text
        for key, text in _WITHOUT.items()
        if lead.settings.get(key) and not result.settings.get(key)
    ]
    if unset and result.excluded.keys() <= lead.excluded.keys():
        new = [each for each in new if ", we left out " not in each.text]
    if unset:
        new.insert(0, Sentence(f"{capitalized(series(unset))}."))
    if result.labels.treatment != lead.labels.treatment:
        new.insert(
            0,
            Sentence(f"The groups were defined by {result.labels.name(result.labels.treatment)}."),
        )
    if subject := other_outcome(result, lead):
        new.insert(0, Sentence(f"The outcome was {subject}."))
    return new or [Sentence("Only the settings that the supplement lists were changed.")]


def _of_sensitivity(paper: Paper) -> Iterator[Paragraph]:
    if not (results := paper.estimated("sensitivity")):
        return
    count = len(paper.of_role("sensitivity"))
    how_many = f"{count:,} sensitivity analyses" if count > 1 else "one sensitivity analysis"
    told = [_after(f"In {quoted(k)}", _differences(own, paper.lead)) for k, own in results.items()]
    start = [Sentence(f"We performed {how_many} of the primary outcome.")]
    if any(len(own) > 1 for own in told):  # then it must be clear whose each sentence is
        yield from ([*start, *told[0]], *told[1:])
    else:
        yield [*start, *(own[0] for own in told)]


def _of_controls(paper: Paper, calibration: Paragraph) -> Iterator[Paragraph]:
    if not (names := [part.name for part in paper.of_role("negative_control")]):
        return
    which = (
        _named(names, "")
        if len(names) <= _MOST_NAMED
        else f"{len(names):,} outcomes that the supplement lists"
    )
    noun = "negative controls" if len(names) > 1 else "a negative control"
    paragraph = [
        Sentence(
            f"As {noun}, which the treatment should not affect, we analysed {which} with the "
            "methods above."
        )
    ]
    said = (each for result in paper.estimated("outcome").values() for each in _sentences(result))
    results = paper.estimated("negative_control")
    for own, sentences in _by_owners(results, said):
        # A hundred controls may each leave out other patients, which their own results say.
        if len(own) > 1 or len(names) <= _MOST_NAMED:
            whom = "these" if len(own) == len(names) > 1 else _named(own, "controls")
            paragraph += _after(f"For {whom}", sentences)
    yield [*paragraph, *calibration]


def methods_of(paper: Paper, calibration: Paragraph) -> list[Paragraph]:
    closing = [each for each in paper.lead.narrative.paragraphs[-1] if _CLOSING.match(each.text)]
    closing.insert(0, Sentence("The supplement lists every setting, with any derived variables."))
    paragraphs = [*_of_outcomes(paper), *_of_subgroups(paper), *_of_sensitivity(paper)]
    return list(filter(None, [*paragraphs, *_of_controls(paper, calibration), closing]))
