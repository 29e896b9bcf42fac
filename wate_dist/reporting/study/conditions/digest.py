"""Such a study as text: every cell if there are few, and else each method over all conditions."""

from collections.abc import Iterator

import pandas as pd

from wate_dist.errors import printable
from wate_dist.reporting.study import digest
from wate_dist.results.digits import fixed
from wate_dist.study.conditions.condition import column_names, level_text
from wate_dist.study.conditions.remarks import named
from wate_dist.study.summary import Summary

_MOST_CELLS = 60  # in one block, for each to have a line
_LEGEND = (
    "Each line sums up all conditions. CP% is the coverage, and Reject% the rejection of no "
    "effect. Worst is the condition whose coverage is furthest from the level."
)


def factor_columns(summary: Summary) -> list[str]:
    return list(column_names(summary.manifest.factors).values())


def _each_cell(cells: pd.DataFrame, factors: list[str], level: float) -> pd.DataFrame:
    cells = cells.iloc[pd.factorize(cells["estimand"])[0].argsort(kind="stable")]
    levels = cells[factors].map(lambda value: printable(level_text(value)))
    return pd.concat([levels.reset_index(drop=True), digest.cell_texts(cells, level)], axis=1)


def _span(values: pd.Series) -> str:
    return f"{values.min():.1f} to {values.max():.1f}" if values.notna().any() else "-"


def _over_conditions(cells: pd.DataFrame, level: float) -> pd.DataFrame:
    lines, keys = [], ["estimand", "specification", "method"]
    for (estimand, analysis, method), own in cells.groupby(keys, sort=False):
        distance = (own["coverage_pct"] - 100 * level).abs().dropna()
        lines.append(
            {
                "Estimand": printable(str(estimand)) or "-",
                "Analysis": printable(str(analysis)),
                "Method": printable(str(method)) or "-",
                "Worst": printable(own["condition"][distance.idxmax()]) if len(distance) else "-",
                "Mean CP%": fixed(own["coverage_pct"].mean(), 1),
                "CP%": _span(own["coverage_pct"]),
                "Reject%": _span(own["rejection_pct"]),
                "Failed": f"{own['n_failed'].sum():,}",
            }
        )
    table = pd.DataFrame(lines)
    return table.iloc[pd.factorize(table["Estimand"])[0].argsort(kind="stable")]


def _is_brief(summary: Summary) -> bool:
    return all(len(cells) <= _MOST_CELLS for _, cells in digest.blocks(summary))


def tables(summary: Summary) -> Iterator[tuple[str, pd.DataFrame, int]]:
    """Each block's title, its text, and the number of its columns that are labels."""
    factors, level = factor_columns(summary), summary.manifest.configuration["level"]
    brief = _is_brief(summary)
    for title, cells in digest.blocks(summary):
        if brief:
            yield title, _each_cell(cells, factors, level), len(factors) + digest.LABEL_COLUMNS
        else:
            yield title, _over_conditions(cells, level), digest.LABEL_COLUMNS + 1


def legend(summary: Summary) -> str:
    return digest.legend(summary, by_cell=True) if _is_brief(summary) else _LEGEND


def failures(summary: Summary) -> list[str]:
    failing = summary.table[summary.table["n_failed"] > 0]
    if failing.empty:
        return []
    worst = failing.loc[failing["n_failed"].idxmax()]
    return [
        f"Some replicates gave no standard error in {named(failing['condition'])}. The most in "
        f"one cell were in {worst['condition']}: {worst['failures']}."
    ]


def notes(summary: Summary) -> list[str]:
    warnings = [f"Warning: {text}" for text in summary.warnings()]
    lines = [legend(summary), *failures(summary), *warnings, "", summary.completeness()]
    return list(map(printable, lines))
