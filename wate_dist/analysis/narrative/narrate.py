"""The whole narrative of an analysis, from its methods' own descriptions."""

from collections.abc import Iterator, Sequence

from wate_dist.analysis.narrative import participants, uncertainty
from wate_dist.analysis.narrative.estimands import population_of
from wate_dist.analysis.record import Analysis
from wate_dist.results.description import Narrative, Sentence
from wate_dist.results.labels import series
from wate_dist.version import VERSION

_BALANCE = Sentence(
    "Balance was assessed by standardized differences, each divided by the pooled standard "
    "deviation before weighting."
)


def _aim(analysis: Analysis, populations: dict[str, str]) -> Sentence:
    targets = series([f"in {population} ({name})" for name, population in populations.items()])
    if analysis.estimated:
        return Sentence(f"We estimated the average treatment effect {targets}.")
    return Sentence(f"Without using any outcome, we made weights for the effect {targets}.")


def _about_subgroups(analysis: Analysis, levels: Sequence[str]) -> Iterator[Sentence]:
    by = analysis.labels.name(str(analysis.spec.by))
    steps = ["imputation"] if analysis.imputations and analysis.spec.imputations else []
    steps += ["trimming"] if analysis.weights.exclusions else []
    with_steps = f", with its {series(steps)}," if steps else ""
    yield Sentence(
        f"The whole analysis{with_steps} was then repeated within each of {len(levels)} subgroups, "
        f"defined by the variable {by}."
    )
    if estimated := analysis.estimated:
        source = uncertainty.variance_names(analysis)[uncertainty.test_source(estimated)]
        several = len(levels) > 2 or analysis.arms.several
        test = "Hotelling's F test" if analysis.few_units and several else "a Wald test"
        yield Sentence(
            f"The P value for interaction came from {test} that their effects were equal, with "
            f"the covariance from {source}."
        )


def _printed(analysis: Analysis) -> Iterator[str]:
    spec, estimated = analysis.spec, analysis.estimated
    yield from analysis.weights.printed
    if spec.sample_weights:
        yield f"Sampling weights come from {spec.sample_weights}."
    if estimated:
        yield from analysis.design.printed


def _table_one_notes(analysis: Analysis) -> Iterator[str]:
    if analysis.spec.sample_weights:
        yield "Counts are unweighted, and all other figures use the sampling weights."
    for reason, words in analysis.weights.exclusions.items():
        if count := analysis.excluded.get(reason):
            yield f"The table leaves out {analysis.labels.count(count)} {words}."
    if analysis.imputations:
        yield f"Figures are averages over {analysis.imputations} imputed data sets."


def narrate(analysis: Analysis, subgroups: Sequence[str] = ()) -> Narrative:
    """With `subgroups`, `analysis` is that of all patients together."""
    spec, estimated, arms = analysis.spec, analysis.estimated, analysis.arms
    derived = tuple(name for name in spec.derive if name in spec.used)
    populations = {
        tilt.name: population_of(tilt, analysis.labels, arms.labels)
        for tilt in spec.procedure.estimands
    } | analysis.weights.populations
    data = [
        *participants.about_participants(analysis, derived),
        *participants.about_imputation(analysis),
    ]
    models = [_aim(analysis, populations), *analysis.design.sentences, *analysis.weights.sentences]
    is_weighted = spec.needs.design.needs_weights
    models += [_BALANCE] if is_weighted else []
    errors = list(_about_subgroups(analysis, subgroups)) if subgroups else []
    if estimated:
        models += estimated.description.sentences
        errors[:0] = uncertainty.about_errors(analysis, estimated)
        errors += [uncertainty.about_e_values(estimated)] if is_weighted else []
    errors.append(Sentence(f"All analyses used the Python package wate_dist, version {VERSION}."))
    names_focal = arms.by_label and spec.treated is not None and "ATT" in spec.estimands
    return Narrative(
        paragraphs=[data, models, errors],
        weights=analysis.weights,
        is_weighted=is_weighted,
        outcome=estimated.description if estimated else None,
        printed=list(_printed(analysis)),
        populations=populations,
        exclusions=participants.exclusions(analysis),
        variance_names=uncertainty.variance_names(analysis),
        effects_source=uncertainty.leading_method(analysis, estimated) if estimated else "",
        means_source=uncertainty.means_source(analysis),
        test_source=uncertainty.test_source(estimated) if estimated else "",
        table_one_notes=list(_table_one_notes(analysis)),
        derived=derived,
        by_label=arms.by_label,
        focal_arm=arms.labels[arms.treated or 0] if names_focal else None,
    )
