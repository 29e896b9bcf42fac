"""The settings of an analysis, each declared once, with its type, default and description.

From these come the signatures and help of the Python functions, the reading of command lines,
and the files in conf/ that `python -m scripts.tools.write_conf` writes. Each class is a topic of
the help, and its docstring is the heading.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Protocol, TypedDict, get_args, get_type_hints

Names = Sequence[str] | None
Method = Literal[
    "sand",
    "sand_known",
    "jack",
    "jack_skew",
    "boot1",
    "boot2",
    "wb_exp1",
    "wb_rad1",
    "wb_exp2",
    "wb_rad2",
    "replicates",
    "all",
]
FamilyName = Literal["gaussian", "binomial", "poisson", "gamma", "tweedie", "negative_binomial"]


class StatsmodelsFamily(Protocol):
    link: Any
    variance: Any


@dataclass(frozen=True)
class Key:
    help: str
    default: Any = None
    # How a command line gives it: as text, as a list of texts, or in Hydra's grammar.
    typed: Literal["text", "texts", "value"] = "text"
    in_shell: str = ""  # an example for --help, if the command line has a spelling of its own
    needs: str = ""  # the setting without which it does nothing
    topic: str = ""


_TIMED = "time and event, in place of outcome"
_IMPUTING = "missing='impute'"


class RoleKeys(TypedDict, total=False):
    """The data"""

    data: Annotated[
        Any, Key("A table, or the path or URI of a file or of Parquet parts. It is required.")
    ]
    treatment: Annotated[str, Key("The column that holds the treatment. It is required.")]
    covariates: Annotated[
        Names, Key("The confounders, for every model. Text becomes categories.", None, "texts")
    ]


class OutcomeKeys(TypedDict, total=False):
    """The data"""

    outcome: Annotated[str, Key("A numeric column, or a column with two values.")]


class TimeToEventKeys(TypedDict, total=False):
    """The data"""

    time: Annotated[str, Key("For a time to event, in place of outcome: the length of follow-up.")]
    event: Annotated[str, Key("The column that says how follow-up ended.")]


class CohortKeys(TypedDict, total=False):
    """Columns and patients"""

    treated: Annotated[
        object,
        Key(
            "The value that marks the treated, unless the values are 0 and 1. With three or more "
            "arms, the arm whose patients the ATT describes."
        ),
    ]
    reference: Annotated[
        object, Key("The arm that the others are compared with. Set it to allow up to 20 arms.")
    ]
    categorical: Annotated[Names, Key("Columns to read as categories.", None, "texts")]
    numeric: Annotated[
        Names, Key("Columns to read as plain numbers, whatever they look like.", None, "texts")
    ]
    derive: Annotated[
        Mapping[str, str] | None,
        Key("New columns, each with its expression.", None, "value", "derive.NAME='log2(y)'"),
    ]
    subset: Annotated[
        str | Mapping[str, str] | None,
        Key(
            "A condition that patients must meet, such as 'age > 40'. Or several by name, which "
            "are applied in order.",
            in_shell="subset.Adults='age >= 18'",
        ),
    ]
    missing: Annotated[
        Literal["error", "drop", "impute"],
        Key("What to do about missing values: error, drop or impute.", "error"),
    ]
    cluster: Annotated[str | None, Key("A column that identifies clusters, such as hospitals.")]
    sample_weights: Annotated[
        str | None, Key("A column of sampling weights, for the models and the target population.")
    ]


class IdKeys(TypedDict, total=False):
    """Columns and patients"""

    id: Annotated[
        str | None,
        Key(
            "The column that says whose row this is. Standard errors keep a patient's rows as one."
        ),
    ]
    frequency_weights: Annotated[
        str | None,
        Key(
            "A column that says how many patients each row stands for. For a table of total events "
            "and person-time by pattern, name the person-time."
        ),
    ]


class WeightKeys(TypedDict, total=False):
    """Weights"""

    estimands: Annotated[
        Any,
        Key(
            "The target populations: ATE, ATT, ATO, ATM and ATEN unless set. Others are ATC, "
            "ATTO, OWATT, ATB(v), ATTZ(K), and in Python an Estimand.",
            None,
            "texts",
        ),
    ]
    propensity: Annotated[
        str | None, Key("A formula for the propensity score model, in place of covariates.")
    ]
    propensity_scores: Annotated[
        str | Mapping[Any, str] | None,
        Key(
            "A column of propensity scores, which are then treated as known. For several arms, a "
            "mapping from each arm to its column."
        ),
    ]
    trim: Annotated[
        float | None,
        Key(
            "Leave out patients whose propensity score for any arm is below this, and refit.",
            None,
            "value",
        ),
    ]


class OtherWeightKeys(TypedDict, total=False):
    """Weights"""

    weighting: Annotated[
        str,
        Key(
            "How the weights are found: logistic, for a logistic regression; ebal, for entropy "
            "balancing; cbps, for the covariate balancing propensity score; or ipt, for inverse "
            "probability tilting. For a dose: ebal, unless it is gps, the generalized propensity "
            "score.",
            "logistic",
        ),
    ]
    weights: Annotated[
        str | None, Key("A column of treatment weights made elsewhere, which are taken as known.")
    ]
    truncate: Annotated[
        float | None,
        Key("Cap the weights at this quantile within each arm, such as 0.99.", None, "value"),
    ]


class DesignKeys(TypedDict, total=False):
    """Trials, surveys and other populations"""

    randomization: Annotated[
        Literal["simple", "blocks"] | None,
        Key("For a randomized trial: simple, or blocks for permuted blocks within any strata."),
    ]
    strata: Annotated[
        str | Names,
        Key("The strata of a survey; or, under blocks, those of the trial.", None, "texts"),
    ]
    lonely_psu: Annotated[
        Literal["fail", "adjust", "average", "certainty", "remove"],
        Key(
            "What a stratum with one sampling unit adds to a survey's variance, as in R: adjust, "
            "average, certainty or remove. With fail, it is refused.",
            "fail",
            needs="a survey's strata",
        ),
    ]
    replicate_weights: Annotated[
        str | Names,
        Key(
            "A survey's columns of replicate weights, or a range such as REP1-REP80.", None, "texts"
        ),
    ]
    replicate_scale: Annotated[
        float | Sequence[float] | None,
        Key(
            "The factor of the replicates' squared deviations, or one for each.",
            None,
            "value",
            needs="replicate_weights",
        ),
    ]
    target: Annotated[
        Any,
        Key(
            "A table or file with the covariates of a target population. Or its published means, "
            "by covariate.",
            in_shell="target.age=61",
        ),
    ]
    target_known: Annotated[
        bool,
        Key(
            "Whether the target is the population itself, such as the cells of a census, and so "
            "adds no variance.",
            False,
            "value",
            needs="target",
        ),
    ]
    target_population: Annotated[
        Literal["outside", "all"],
        Key(
            "outside, for the target's rows; or all, to add the study's.", "outside", needs="target"
        ),
    ]
    participation: Annotated[
        str | None,
        Key("A formula for being in the study, in place of covariates.", needs="target"),
    ]
    target_weights: Annotated[
        str | None, Key("The target's column of sampling weights.", needs="target")
    ]
    source: Annotated[
        str | None, Key("A column that says which study each row is from.", needs="target")
    ]


class EstimatorKeys(TypedDict, total=False):
    """The outcome"""

    estimator: Annotated[
        Literal["augmented", "hajek", "standardized"],
        Key(
            "augmented, which adds outcome models; hajek, for weights alone; or standardized, for "
            "the outcome models alone.",
            "augmented",
        ),
    ]


class EffectKeys(TypedDict, total=False):
    """The outcome"""

    outcome_event: Annotated[
        object, Key("The value or label of a two-valued outcome that counts as 1.")
    ]
    family: Annotated[
        FamilyName | StatsmodelsFamily,
        Key(
            "The family of the outcome models: gaussian, binomial, poisson, gamma, tweedie or "
            "negative_binomial. In Python, also a family from statsmodels.",
            "gaussian",
        ),
    ]


class ModifierKeys(TypedDict, total=False):
    """The outcome"""

    modifiers: Annotated[
        str | None,
        Key("A formula by which the effect may vary, such as 'ns(age, df=3) + sex'."),
    ]


class DoseKeys(TypedDict, total=False):
    """A continuous dose"""

    curve: Annotated[
        str | None,
        Key("A formula in the dose, for its curve: a natural spline with df=3 unless set."),
    ]
    doses: Annotated[
        Any,
        Key("The doses to compare, each with the first: the quartiles unless set.", None, "texts"),
    ]


class RateKeys(TypedDict, total=False):
    """The outcome"""

    person_time: Annotated[
        str | None, Key("A column of time at risk. The outcome then counts events, for a rate.")
    ]


class OutcomeModelKeys(TypedDict, total=False):
    """The outcome"""

    outcome_model: Annotated[
        str | None,
        Key("A formula for the outcome models, in place of covariates. It augments curves too."),
    ]


class CensoringKeys(TypedDict, total=False):
    """The outcome"""

    censoring_model: Annotated[
        str | None,
        Key("A formula for having a missing outcome, or for being censored in a time to event."),
    ]


class FollowUpKeys(TypedDict, total=False):
    """A time to event"""

    horizons: Annotated[
        Any,
        Key("The times at which to compare risks and restricted means.", None, "texts", "", _TIMED),
    ]
    measures: Annotated[
        str | Names,
        Key(
            "Any of risk, rmst and hazard_ratio: unless set, all that the other settings allow. "
            "Others are subdistribution_hazard_ratio, and for a trial adjusted_hazard_ratio and "
            "stratified_hazard_ratio.",
            None,
            "texts",
            needs=_TIMED,
        ),
    ]
    entry: Annotated[
        str | None, Key("For late entry, the column with the time of entry.", needs=_TIMED)
    ]
    start: Annotated[
        Any, Key("The time at which the curves start: the first entry unless set.", needs=_TIMED)
    ]
    end: Annotated[
        Any, Key("The time at which follow-up is censored, for every measure.", needs=_TIMED)
    ]
    cause: Annotated[
        object,
        Key("The event of interest, where other events compete.", None, "texts", needs=_TIMED),
    ]
    censored: Annotated[
        object,
        Key("The value that means no event, unless that is 0.", None, "texts", needs=_TIMED),
    ]
    ties: Annotated[
        Literal["efron", "breslow"],
        Key("How the Cox model treats tied times: efron or breslow.", "efron", needs=_TIMED),
    ]


class PeriodKeys(TypedDict, total=False):
    """A treatment that changes over time"""

    period: Annotated[
        str, Key("For a row for each id in each period, the column that numbers or dates those.")
    ]
    lost: Annotated[
        str | None, Key("A column that is 1 in the period of a loss to follow-up.", needs="period")
    ]
    lost_timing: Annotated[
        Literal["before", "after"],
        Key(
            "before, if a lost row's outcome is unknown; or after, if it counts.",
            "before",
            needs="period",
        ),
    ]


class StrategyKeys(TypedDict, total=False):
    """A treatment that changes over time"""

    adherence_model: Annotated[
        str | None,
        Key(
            "A formula for keeping to one's arm, in place of the covariates and the period.",
            needs="period, and no grace",
        ),
    ]
    grace: Annotated[
        int | None,
        Key(
            "Compare starting by this period, counted from 0, with never starting.",
            None,
            "value",
            needs="period",
        ),
    ]
    eligible: Annotated[
        str | None,
        Key("A condition. Each row that meets it opens a sequential trial.", needs="period"),
    ]


class StructuralKeys(TypedDict, total=False):
    """A treatment that changes over time"""

    model: Annotated[
        str, Key("The formula of a marginal structural model, such as 'period + cumsum(a)'.")
    ]
    numerator: Annotated[
        str | None,
        Key(
            "A formula that stabilizes its weights, in place of the period and the last treatment.",
            needs="model",
        ),
    ]
    end_of_study: Annotated[
        bool,
        Key(
            "Whether its outcome is that of the last period, and not an event in any.",
            False,
            "value",
            needs="model",
        ),
    ]


class ErrorKeys(TypedDict, total=False):
    """Contrasts and standard errors"""

    contrasts: Annotated[
        Literal["reference", "pairs"],
        Key("Compare each arm with the reference, or all pairs of arms.", "reference"),
    ]
    scale: Annotated[
        Literal["difference", "ratio", "odds_ratio"],
        Key(
            "difference, ratio or odds_ratio. A ratio's standard error is that of its logarithm.",
            "difference",
        ),
    ]
    methods: Annotated[
        Method | Sequence[Method] | None,
        Key(
            "How standard errors are found: sand, jack, jack_skew, boot1, boot2, wb_exp1, "
            "wb_rad1, wb_exp2, wb_rad2, or all of those. sand_known takes the weights as known, "
            "and replicates uses replicate_weights.",
            None,
            "texts",
        ),
    ]
    resamples: Annotated[int, Key("The number of resamples for each bootstrap.", 200, "value")]
    spread: Annotated[
        Literal["default", "sd", "iqr"],
        Key(
            "How resamples give a standard error: sd or iqr. The default is sd for boot1 and "
            "boot2, and iqr for the wild bootstraps.",
            "default",
        ),
    ]
    level: Annotated[float, Key("The confidence level of the intervals.", 0.95, "value")]


class LearningKeys(TypedDict, total=False):
    """Machine learning"""

    learner: Annotated[
        Any,
        Key(
            "Replace the models by super_learner, auto, boosting, forest, lasso or glm. Or map "
            "score and outcome to such names, or to scikit-learn learners.",
            None,
            "value",
            "learner.score=forest learner.outcome=lasso",
        ),
    ]
    sparse_covariates: Annotated[
        Any,
        Key(
            "Many codes for the learners, which are then the lasso unless set: a SciPy matrix with "
            "a row for each patient, or a long table or file of id, covariate and value."
        ),
    ]
    folds: Annotated[
        int | str, Key("The number of folds, or a column of fold labels.", 5, needs="learner")
    ]
    repeats: Annotated[
        int, Key("How many times the data are split into folds.", 1, "value", needs="learner")
    ]


class RepeatKeys(TypedDict, total=False):
    """Subgroups and imputation"""

    by: Annotated[str | None, Key("A column of subgroups, each of which is analysed alone.")]
    imputations: Annotated[
        int, Key("The number of imputed data sets.", 20, "value", needs=_IMPUTING)
    ]
    auxiliary: Annotated[
        Names,
        Key("More columns from which to predict missing values.", None, "texts", needs=_IMPUTING),
    ]
    imputation_column: Annotated[
        str | None, Key("The column that numbers stacked data sets, if you imputed elsewhere.")
    ]


class WordingKeys(TypedDict, total=False):
    """Table 1 and the report"""

    balance_covariates: Annotated[
        Names, Key("More columns for balance and Table 1, which enter no model.", None, "texts")
    ]
    medians: Annotated[
        Names | bool,
        Key(
            "Covariates that Table 1 shows as a median and quartiles; true for all.", None, "texts"
        ),
    ]
    variable_labels: Annotated[
        Mapping[str, str] | None,
        Key("A label for each column.", None, "value", "variable_labels.wt='Weight, kg'"),
    ]
    arm_labels: Annotated[
        Mapping[Any, str] | None,
        Key("A label for each value of the treatment.", None, "value", "arm_labels.1=Surgery"),
    ]
    value_labels: Annotated[
        Mapping[str, Mapping[Any, str]] | None,
        Key("For any column, a label for each value.", None, "value", "value_labels.sex.1=Female"),
    ]
    unit: Annotated[str, Key("What a row is, in the plural, such as patients.", "participants")]
    smallest_cell: Annotated[
        int | None,
        Key("Reports and files hide every count under this, and round the others.", None, "value"),
    ]


class OutcomeWordingKeys(TypedDict, total=False):
    """Table 1 and the report"""

    outcome_label: Annotated[str | None, Key("What the report calls the outcome or the event.")]
    better: Annotated[
        Literal["lower", "higher"] | None,
        Key("Whether a lower or a higher risk or mean is better, for the sides of forest plots."),
    ]
    time_unit: Annotated[
        str | None, Key("The unit of time, such as years.", needs="time or person_time")
    ]


class FileKeys(TypedDict, total=False):
    """Table 1 and the report"""

    write_weights: Annotated[
        bool,
        Key(
            "Also write each patient's score and weights, as weights.csv or in Parquet parts.",
            False,
            "value",
        ),
    ]


class ReadingKeys(TypedDict, total=False):
    """Reading files"""

    na_values: Annotated[
        Any,
        Key("The codes for missing values, in place of NA.", None, "texts", "na_values.age=[99]"),
    ]
    date_format: Annotated[
        str | None, Key("How dates are written: dmy, mdy, or a pattern such as %d/%m/%y.")
    ]
    encoding: Annotated[str | None, Key("The encoding of a text file, if it is not detected.")]
    delimiter: Annotated[str | None, Key("One character, tab or space, if it is not detected.")]
    decimal: Annotated[str | None, Key("The decimal mark, if it is not detected.")]
    row_names: Annotated[
        bool | None,
        Key("Whether each line starts with a field that the header lacks.", None, "value"),
    ]
    sheet: Annotated[str | None, Key("The Excel sheet or R object, where several could be meant.")]
    unpack_limit: Annotated[
        float | None,
        Key("The GB that a file may expand to: 0.25, or 100 times its size.", None, "value"),
    ]


class InPythonKeys(TypedDict, total=False):
    """Reading files"""

    file_options: Annotated[
        Mapping[str, Any] | None,
        Key(
            "How to read the data. na_values (a list, or lists by column) and date_format apply to "
            "any table; encoding, delimiter, decimal, row_names, sheet and unpack_limit to files."
        ),
    ]


class SeedKeys(TypedDict, total=False):
    """Computing"""

    seed: Annotated[int, Key("The seed of all that is random, on every back end.", 0, "value")]


class WorkerKeys(TypedDict, total=False):
    """Computing"""

    backend: Annotated[
        str | Mapping[str, Any],
        Key(
            "Where resamples, learners, imputations and a table's parts are computed: serial, "
            "multiprocessing, ray, dask or slurm. Or a mapping with name and the commands' other "
            "keys of backend, such as workers and address.",
            "serial",
        ),
    ]


class PartKeys(TypedDict, total=False):
    """Computing"""

    partitioned: Annotated[
        bool | None,
        Key(
            "Whether to analyse the table part by part. Unless set, only if it would not fit.",
            None,
            "value",
        ),
    ]
    part_memory: Annotated[
        int, Key("The MB of prepared parts that each worker keeps between passes.", 500, "value")
    ]


class _OfPatients(CohortKeys, IdKeys, WeightKeys, OtherWeightKeys, DesignKeys):
    pass


class _Shared(_OfPatients, RepeatKeys, WordingKeys, InPythonKeys, SeedKeys, WorkerKeys, PartKeys):
    pass


class _OfEffects(
    _Shared, EstimatorKeys, OutcomeModelKeys, CensoringKeys, ErrorKeys, OutcomeWordingKeys
):
    pass


class WeighSettings(_Shared, LearningKeys):
    pass


class EstimateSettings(_OfEffects, EffectKeys, ModifierKeys, RateKeys, LearningKeys):
    pass


class DoseSettings(_OfEffects, EffectKeys, DoseKeys):
    pass


class SurvivalSettings(_OfEffects, FollowUpKeys, LearningKeys):
    pass


class SustainedSettings(_OfEffects, FollowUpKeys, PeriodKeys, StrategyKeys):
    pass


class MsmSettings(_Shared, EffectKeys, CensoringKeys, ErrorKeys, PeriodKeys, StructuralKeys):
    pass


@functools.cache
def keys_of(*topics: type) -> dict[str, Key]:
    return {
        name: replace(get_args(hint)[1], topic=topic.__doc__)
        for topic in topics
        for name, hint in get_type_hints(topic, include_extras=True).items()
    }


KEYS = keys_of(
    *(RoleKeys, OutcomeKeys, TimeToEventKeys, CohortKeys, IdKeys, WeightKeys, OtherWeightKeys),
    *(DesignKeys, EstimatorKeys, EffectKeys, OutcomeModelKeys, RateKeys, CensoringKeys),
    *(ModifierKeys, DoseKeys, FollowUpKeys, PeriodKeys, StrategyKeys, StructuralKeys),
    *(ErrorKeys, LearningKeys, RepeatKeys, WordingKeys, OutcomeWordingKeys),
    *(FileKeys, ReadingKeys, InPythonKeys, SeedKeys, WorkerKeys, PartKeys),
)
# By file of conf/. `analyze` has the first two, `calibrate` the first, and `balance` the last.
KEY_FILES = {
    "analysis": keys_of(
        *(RoleKeys, OutcomeKeys, CohortKeys, WeightKeys, EstimatorKeys, EffectKeys),
        *(OutcomeModelKeys, ErrorKeys, ReadingKeys, SeedKeys),
    ),
    "real_data": keys_of(
        *(TimeToEventKeys, IdKeys, OtherWeightKeys, DesignKeys, RateKeys, CensoringKeys),
        *(FollowUpKeys, LearningKeys, RepeatKeys, WordingKeys, OutcomeWordingKeys, FileKeys),
        *(ModifierKeys, DoseKeys, PeriodKeys, StrategyKeys, StructuralKeys, PartKeys),
    ),
    "design": keys_of(
        *(RoleKeys, CohortKeys, IdKeys, WeightKeys, OtherWeightKeys, DesignKeys),
        *(LearningKeys, RepeatKeys, WordingKeys, FileKeys, ReadingKeys, SeedKeys, PartKeys),
    ),
}
COMMAND_KEYS = KEY_FILES["analysis"] | KEY_FILES["real_data"]
