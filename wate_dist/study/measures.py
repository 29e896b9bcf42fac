"""Performance measures of some cells, each with its Monte Carlo standard error and its count.

Arrays are (cells, replicates), and NaN where a replicate lacks that figure. Each measure uses every
replicate that defines it. For ratios, all but the relative bias use the logarithm.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.scales import Scale

PAPER_MEASURES = ("arbias_pct", "rmse", "coverage_pct", "median_se", "esd", "median_re")
MORE_MEASURES = ("bias", "mean_width", "rejection_pct")
# Those of Morris, White and Crowther (2019) that the others lack.
MORRIS_MEASURES = ("relative_bias_pct", "model_se", "model_se_error_pct", "debiased_coverage_pct")
MEASURES = (*PAPER_MEASURES, *MORE_MEASURES, *MORRIS_MEASURES)
SHARES = ("coverage_pct", "rejection_pct", "debiased_coverage_pct")
SUFFIXES = ("", "_mcse", "_n")
Z95 = NormalDist().inv_cdf(0.975)
_FAR = 10  # robust standard deviations from the median, as in rsimsum's `dropbig`


class Measure(NamedTuple):
    value: Floats
    mcse: Floats
    count: Ints  # type: ignore[assignment]


class Figures(NamedTuple):
    """What each replicate gave, as it is reported; and its truth."""

    estimate: Floats
    se: Floats
    low: Floats
    high: Floats
    rejected: Floats  # 1 or 0
    truth: Floats  # (cells, 1), unless replicates have their own

    def errors(self, scale: Scale) -> Floats:
        return finite(scale.for_inference(self.estimate) - scale.for_inference(self.truth))

    @property
    def varies(self) -> Bools:
        """For each cell, whether its replicates have truths of their own."""
        return np.fmax.reduce(self.truth, axis=1) > np.fmin.reduce(self.truth, axis=1)

    def centre(self, scale: Scale) -> Floats:
        """A truth that varies moves the estimates, and that is no part of their spread."""
        return np.where(self.varies[:, None], scale.for_inference(self.truth), 0)

    def centred(self, scale: Scale) -> Floats:
        return finite(scale.for_inference(self.estimate) - self.centre(scale))

    def covers(self, value: Floats) -> Floats:
        is_defined = (self.low <= self.high) & ~np.isnan(value)
        return np.where(is_defined, (self.low <= value) & (value <= self.high), np.nan)


def coverage_band(level: float, replicates: float) -> tuple[float, float]:
    """Where 95% of studies would find the coverage of an exact interval, in percent."""
    margin = Z95 * np.sqrt(level * (1 - level) / max(replicates, 1))
    return 100 * (level - margin), 100 * (level + margin)


def finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def mean_of(values: Floats) -> Measure:
    is_known = ~np.isnan(values)
    n = is_known.sum(axis=1)
    mean = np.where(is_known, values, 0).sum(axis=1) / n
    squares = np.where(is_known, (values - mean[:, None]) ** 2, 0).sum(axis=1)
    return Measure(mean, np.sqrt(squares / (n * (n - 1))), n)


def _percent(events: Floats) -> Measure:
    n = (~np.isnan(events)).sum(axis=1)
    share = (events == 1).sum(axis=1) / n
    return Measure(100 * share, 100 * np.sqrt(share * (1 - share) / np.where(n > 1, n, np.nan)), n)


def _root(square: Measure) -> Measure:
    root = np.sqrt(square.value)
    return Measure(root, np.where(square.mcse == 0, 0, square.mcse / (2 * root)), square.count)


def _quantile(ordered: Floats, share: Floats | float) -> Floats:
    """Of sorted rows, which end with their NaNs, by linear interpolation."""
    place = share * np.maximum((~np.isnan(ordered)).sum(axis=1) - 1, 0)
    rows = np.arange(len(ordered))
    low, high = (ordered[rows, end(place).astype(int)] for end in (np.floor, np.ceil))
    return np.where(low == high, low, low + place % 1 * (high - low))


def _median(values: Floats) -> Measure:
    """Its error comes from the order statistics that bound its 95% interval."""
    ordered, n = np.sort(values), (~np.isnan(values)).sum(axis=1)
    half = np.minimum(0.5, Z95 / (2 * np.sqrt(n)))
    mcse = (_quantile(ordered, 0.5 + half) - _quantile(ordered, 0.5 - half)) / (2 * Z95)
    return Measure(_quantile(ordered, 0.5), np.where(n > 1, mcse, np.nan), n)


def _of_spread(estimate: Floats, se: Floats) -> dict[str, Measure]:
    """The errors are by the delta method, which assumes no normality."""
    mean, median, model = mean_of(estimate), _median(se), _root(mean_of(se**2))
    esd, squares = mean.mcse * np.sqrt(mean.count), (estimate - mean.value[:, None]) ** 2
    on_log_variance = squares / esd[:, None] ** 2
    on_log_median = median.mcse * np.sqrt(median.count) / median.value
    on_log_median = np.sign(se - median.value[:, None]) * on_log_median[:, None]
    ratio = _quantile(np.sort(esd[:, None] ** 2 / se**2), 0.5)
    ratio_mcse = ratio * mean_of(on_log_variance - 2 * on_log_median).mcse
    relative = 100 * model.value / esd
    relative_mcse = relative * mean_of((se / model.value[:, None]) ** 2 - on_log_variance).mcse / 2
    both = np.minimum(mean.count, median.count)
    return {
        "esd": Measure(esd, np.where(esd == 0, 0, mean_of(squares).mcse / (2 * esd)), mean.count),
        "median_se": median,
        "median_re": Measure(ratio, ratio_mcse, both),
        "model_se": model,
        "model_se_error_pct": Measure(relative - 100, relative_mcse, both),
    }


def measure(figures: Figures, scale: Scale) -> dict[str, Measure]:
    with np.errstate(all="ignore"):
        errors, centred, truth = figures.errors(scale), figures.centred(scale), figures.truth
        found = _of_spread(centred, figures.se)
        # A truth of zero, up to quadrature's rounding, has no relative bias.
        is_zero = np.abs(truth) <= 1e-12 * np.nan_to_num(found["esd"].value)[:, None]
        relative = 100 * (figures.estimate - truth) / np.where(is_zero, np.nan, truth)
        relative_bias = mean_of(finite(relative))
        expected = scale.reported(figures.centre(scale) + mean_of(centred).value[:, None])
        low = np.maximum(figures.low, 0) if scale.logarithmic else figures.low
        return found | {
            "bias": mean_of(errors),
            "rmse": _root(mean_of(errors**2)),
            "relative_bias_pct": relative_bias,
            "arbias_pct": relative_bias._replace(value=np.abs(relative_bias.value)),
            "coverage_pct": _percent(figures.covers(truth)),
            "debiased_coverage_pct": _percent(figures.covers(expected)),
            "mean_width": mean_of(scale.for_inference(figures.high) - scale.for_inference(low)),
            "rejection_pct": _percent(figures.rejected),
        }


def outliers(figures: Figures, scale: Scale) -> Ints:
    """How many estimates lie very far out, if those few make most of the variance."""
    with np.errstate(all="ignore"):
        ordered = np.sort(figures.centred(scale))
        low, median, high = (_quantile(ordered, share)[:, None] for share in (0.25, 0.5, 0.75))
        squares = np.nan_to_num((ordered - median) ** 2)
        is_far: Bools = (squares > (_FAR * (high - low) / 1.349) ** 2) & (high > low)
        dominate = 2 * np.where(is_far, squares, 0).sum(axis=1) > squares.sum(axis=1)
    return np.where(dominate & ((~np.isnan(ordered)).sum(axis=1) >= 20), is_far.sum(axis=1), 0)
