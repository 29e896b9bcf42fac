"""`run_protocol` and `combine`."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from wate_dist.analysis import given as parse
from wate_dist.analysis.api import backend_of
from wate_dist.analysis.parts.choice import Computing
from wate_dist.analysis.parts.running import Run, without_rows
from wate_dist.analysis.protocol import yaml_file
from wate_dist.analysis.protocol.declaration import Protocol
from wate_dist.analysis.protocol.reading import Tables, request_of
from wate_dist.analysis.protocol.result import ProtocolResult
from wate_dist.analysis.protocol.running import Work, about_sensitivity, run_all
from wate_dist.analysis.result import Result
from wate_dist.backends.protocol import BackendSettings
from wate_dist.errors import Diagnostic, InputError
from wate_dist.results.protocol import Part, Role, Source
from wate_dist.results.records import InParts
from wate_dist.stats import across
from wate_dist.tables.files.reading import with_stored_design
from wate_dist.tables.parts.table import Parts

Analyses = Mapping[str, Mapping[str, Any]]
_CHANGED = Diagnostic(
    "data_changed",
    "The columns that the protocol reads do not have its checksum. Unless you have named other "
    "columns, these are not the data of the saved results. To accept them, remove checksum.",
)


def _analysed(protocol: Protocol, backend: BackendSettings, data: Any) -> tuple[list[Part], str]:
    """With the checksum of the data."""
    tables = Tables.read(data, protocol)
    tables.check_expressions(protocol)
    checksum, parts = across.together(
        tables.checksum, lambda: run_all(Work(protocol, tables), backend)
    )
    tables.memo.clear()
    return parts, checksum


def _in_parts(table: Parts, protocol: Protocol, computing: Computing) -> tuple[list[Part], str]:
    passes = Run.of(partial(_analysed, protocol, BackendSettings("serial")), table, computing)
    parts, checksum = passes.result()
    record = InParts(len(table.parts), passes.passes_made)

    def emptied(result: Any) -> Any:
        return result and without_rows(result, record)

    return [
        replace(p, result=emptied(p.result), competing=emptied(p.competing)) for p in parts
    ], checksum


def run(
    data: Any, protocol: Protocol, backend: BackendSettings, checksum: object = None
) -> ProtocolResult:
    computing, entries = Computing.of(backend, protocol.keys), protocol.entries
    requests = [request_of(entry, protocol) for entry in entries]
    table, in_parts = computing.choose(data, [entry.plan for entry in entries], requests)
    if in_parts:
        parts, own_checksum = _in_parts(table, protocol, computing)
    else:
        parts, own_checksum = _analysed(protocol, backend, table)
    keys = yaml_file.as_plain({"data": data, **protocol.keys, "checksum": own_checksum})
    found = [] if checksum in (None, keys["checksum"]) else [_CHANGED]
    found += about_sensitivity(protocol, parts)
    return ProtocolResult(parts, protocol.title, Source(keys, yaml_file.as_text(keys)), found)


def run_protocol(
    data: Any,
    treatment: str | None = None,
    covariates: Sequence[str] | None = None,
    *,
    outcomes: Analyses | None = None,
    negative_controls: Analyses | None = None,
    subgroups: Sequence[str] | None = None,
    sensitivity_analyses: Analyses | None = None,
    title: str | None = None,
    backend: str | Mapping[str, Any] = "serial",
    checksum: str | None = None,
    **settings: Any,
) -> ProtocolResult:
    """Run all the analyses of a paper on one table, and write them up as one manuscript.

    The whole protocol is checked before anything is computed. An analysis that then fails on its
    data keeps its row and its message, and the others go on.

    Args:
        data: A pandas, polars or pyarrow table, or the path or URI of a file or of Parquet parts.
        treatment: The column that holds the treatment.
        covariates: The confounders, for every model.
        outcomes: Each outcome's own settings, by its name. The first is the primary outcome.
        negative_controls: Likewise, outcomes that the treatment is known not to affect.
        subgroups: Columns, within each of which the primary analysis is repeated.
        sensitivity_analyses: By name, settings that replace those of the primary analysis.
        title: Of the manuscript.
        backend: Where the analyses run, each as a task.
        checksum: That of a saved protocol. Other data then give a warning.
        **settings: Any of those of `estimate` and `estimate_survival`, which all analyses share.

    Returns:
        A `ProtocolResult`. Its `table` has every effect, `results[name]` is one analysis's
        `Result`, and `save(folder)` writes the manuscript.

    Raises:
        InputError: A key or a column cannot be used. The message gives its place.

    Examples:
        >>> from wate_dist import run_protocol, simulate
        >>> results = run_protocol(
        ...     simulate("model2"), "z", ["x1", "x2"], estimands="ATO", methods="jack",
        ...     outcomes={"Score": {"outcome": "y"}},
        ...     sensitivity_analyses={"Matching weights": {"estimands": "ATM"}},
        ... )
        >>> list(results.table["role"])
        ['outcome', 'sensitivity']
    """
    keys = {"title": title, "treatment": treatment, "covariates": covariates, **settings}
    keys |= {"outcomes": outcomes, "negative_controls": negative_controls}
    keys |= {"subgroups": subgroups, "sensitivity_analyses": sensitivity_analyses}
    results = run(
        data, Protocol.parse(with_stored_design(data, keys)), backend_of(backend), checksum
    )
    for diagnostic in results.diagnostic_records:
        warnings.warn(diagnostic.as_warning(), stacklevel=2)
    return results


def _parts(argument: str, given: object, role: Role) -> list[Part]:
    parts: list[Part] = []
    for name, result in parse.mapping(argument, given, "names to results").items():
        if not isinstance(result, Result):
            raise InputError(
                f"{argument}[{name!r}] must be a result of estimate or estimate_survival, and is "
                f"a {type(result).__name__}."
            )
        parts.append(
            Part("subgroup" if result.by and parts and role == "outcome" else role, name, result)
        )
    return parts


def combine(
    results: Mapping[str, Result],
    *,
    negative_controls: Mapping[str, Result] | None = None,
    sensitivity_analyses: Mapping[str, Result] | None = None,
    title: str | None = None,
) -> ProtocolResult:
    """Put results that were made apart into one table and one manuscript.

    Args:
        results: By name. The first is the primary one, and later ones with `by` are its subgroups.
        negative_controls: By name, results for outcomes that the treatment cannot affect.
        sensitivity_analyses: By name, variants of the primary one.
        title: Of the manuscript.

    Returns:
        A `ProtocolResult`, as from `run_protocol`.

    Examples:
        >>> from wate_dist import combine, estimate, simulate
        >>> data = simulate("model2")
        >>> both = {y: estimate(data, "z", y, ["x1"], estimands="ATO") for y in ("y", "x2")}
        >>> list(combine(both).table["analysis"].unique())
        ['y', 'x2']
    """
    if not (parts := _parts("results", results, "outcome")):
        raise InputError("Give at least one result, as in combine({'Death': result}).")
    parts += _parts("negative_controls", negative_controls, "negative_control")
    parts += _parts("sensitivity_analyses", sensitivity_analyses, "sensitivity")
    if len({part.name for part in parts}) < len(parts):
        raise InputError("Two of the results have the same name. Rename one.")
    if len({part.result.labels.smallest_cell for part in parts if part.result}) > 1:
        raise InputError("The results differ in smallest_cell. Give them all the same.")
    return ProtocolResult(parts, parse.optional(parse.text)("title", title))
