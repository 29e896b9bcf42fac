"""The sources of the methods that an analysis used."""

from collections.abc import Iterator
from typing import NamedTuple

from wate_dist.reporting.description import Description
from wate_dist.reporting.findings import Findings


class Source(NamedTuple):
    subject: str
    authors: str
    year: int
    work: str


_WEIGHTS = Source(
    "the weights",
    "Li, Morgan and Zaslavsky",
    2018,
    "Balancing covariates via propensity score weighting. Journal of the American Statistical "
    "Association 113, 390-400",
)
_MATCHING = Source(
    "matching weights",
    "Li and Greene",
    2013,
    "A weighting analogue to pair matching in propensity score analysis. International Journal "
    "of Biostatistics 9, 215-234",
)
_ENTROPY = Source(
    "entropy weights",
    "Zhou, Matsouaka and Thomas",
    2020,
    "Propensity score weighting under limited overlap and model misspecification. Statistical "
    "Methods in Medical Research 29, 3721-3756",
)
_ARMS = Source(
    "several arms",
    "Li and Li",
    2019,
    "Propensity score weighting for causal inference with multiple treatments. Annals of "
    "Applied Statistics 13, 2389-2415",
)
_AUGMENTED = Source(
    "augmentation",
    "Mao, Li and Greene",
    2019,
    "Propensity score weighting analysis and treatment effect discovery. Statistical Methods in"
    " Medical Research 28, 2439-2454",
)
_ERRORS = Source(
    "the standard errors",
    "Li, Liu, Zhou, Liu, Fu and Matsouaka",
    2025,
    "Variance estimation for weighted average treatment effects",
)
_JACKKNIFE = Source(
    "the jackknife",
    "Efron",
    1982,
    "The Jackknife, the Bootstrap and Other Resampling Plans. SIAM",
)
_SKEW = Source(
    "the correction for skewness",
    "Hall",
    1992,
    "On the removal of skewness by transformation. Journal of the Royal Statistical Society B "
    "54, 221-228",
)
_CURVES = Source(
    "the curves",
    "Kaplan and Meier",
    1958,
    "Nonparametric estimation from incomplete observations. Journal of the American Statistical"
    " Association 53, 457-481",
)
_COMPETING = Source(
    "competing events",
    "Aalen and Johansen",
    1978,
    "An empirical transition matrix for non-homogeneous Markov chains based on censored "
    "observations. Scandinavian Journal of Statistics 5, 141-150",
)
_COX = Source(
    "the hazard ratio",
    "Cox",
    1972,
    "Regression models and life-tables. Journal of the Royal Statistical Society B 34, 187-220",
)
_CENSORING = Source(
    "censoring weights",
    "Cheng, Li, Thomas and Li",
    2022,
    "Addressing extreme propensity scores in estimating counterfactual survival functions via "
    "the overlap weights. American Journal of Epidemiology 191, 1140-1151",
)
_LEARNERS = Source(
    "cross-fitting",
    "Chernozhukov and others",
    2018,
    "Double/debiased machine learning for treatment and structural parameters. Econometrics "
    "Journal 21, C1-C68",
)
_CHAINED = Source(
    "chained equations",
    "van Buuren and Groothuis-Oudshoorn",
    2011,
    "mice: Multivariate imputation by chained equations in R. Journal of Statistical Software "
    "45(3)",
)
_POOLING = Source(
    "pooling",
    "Barnard and Rubin",
    1999,
    "Small-sample degrees of freedom with multiple imputation. Biometrika 86, 948-955",
)
_E_VALUES = Source(
    "E-values",
    "VanderWeele and Ding",
    2017,
    "Sensitivity analysis in observational research: introducing the E-value. Annals of "
    "Internal Medicine 167, 268-274",
)


def _sources(design: Description) -> Iterator[Source]:
    s, imputation = design.settings, design.imputation
    used: dict[Source, object] = {
        _WEIGHTS: True,
        _MATCHING: "ATM" in s["estimands"],
        _ENTROPY: "ATEN" in s["estimands"],
        _ARMS: design.several,
        _LEARNERS: design.learning,
        _CHAINED: imputation and not imputation.supplied,
    }
    if isinstance(design, Findings):
        follow_up, table = design.follow_up, design.table
        methods = set(table["method"][table["status"] == "ok"])
        competing = follow_up is not None and follow_up["competing"].any()
        used |= {
            _AUGMENTED: s["estimator"] == "augmented" and not design.learning,
            _CURVES: follow_up is not None and not (competing or s["censoring_model"]),
            _COMPETING: competing and not s["censoring_model"],
            _COX: "hazard_ratio" in (s["measures"] or ()),
            _CENSORING: s["censoring_model"],
            _ERRORS: methods - {"jack", "jack_skew"} and not design.learning,
            _JACKKNIFE: methods & {"jack", "jack_skew"},
            _SKEW: "jack_skew" in methods,
            _POOLING: imputation,
            _E_VALUES: True,
        }
    return (source for source, applies in used.items() if applies)


def citations(design: Description) -> str:
    cited = (f"{each.authors} ({each.year}) for {each.subject}" for each in _sources(design))
    return f"The methods follow {'; '.join(cited)}."


def references(design: Description) -> list[str]:
    works = (f"{each.authors} ({each.year}). {each.work}." for each in _sources(design))
    return sorted(works, key=str.casefold)
