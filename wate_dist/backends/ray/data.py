"""The blocks of a user's Ray dataset, which stay in the object store."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import pyarrow as pa


def _outline(block: pa.Table) -> tuple[int, pa.Schema]:
    return len(block), block.schema


def _read(reference: Any, columns: list[str]) -> pa.Table:
    import ray

    return ray.get(reference).select(columns)


def blocks_of(dataset: Any) -> Iterator[tuple[int, pa.Schema, Callable[[list[str]], pa.Table]]]:
    """Each one's rows and schema, and a function that gives some of its columns."""
    import ray

    references = dataset.materialize().to_arrow_refs()
    outline = ray.remote(_outline)
    outlines = ray.get([outline.remote(reference) for reference in references])
    for reference, (rows, schema) in zip(references, outlines, strict=True):
        yield rows, schema, partial(_read, reference)
