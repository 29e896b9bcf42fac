"""Sparse covariates: a SciPy matrix, or a long table of patients, codes and values."""

import io
import os
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyarrow import parquet
from scipy import sparse

from wate_dist.errors import InputError, counted, listing
from wate_dist.tables.files.reading import read_text
from wate_dist.tables.series import to_factor

_FORMS = (
    "sparse_covariates must be a SciPy sparse matrix, or a long table whose columns are the "
    "patient's id, the covariate and perhaps its value. That may be a Parquet or CSV file."
)


class Codes(NamedTuple):
    matrix: sparse.csr_array
    names: pd.Index
    ids: pd.Index | None  # of the rows, as text, if it was a long table. An empty row follows them


def _csv(path: str) -> pd.DataFrame:
    """As text, so that the codes 250.1 and 250.10 stay two."""
    data, encoding = read_text(path)
    read = partial(pd.read_csv, header=None, dtype=str, encoding=encoding)
    table = read(io.BytesIO(data), nrows=1)
    delimiter = "," if table.shape[1] > 1 else max(";\t|", key=str(table.iloc[0, 0]).count)
    table = read(io.BytesIO(data), sep=delimiter, keep_default_na=False, na_values=["", "NA"])
    table = table.dropna(how="all").dropna(how="all", axis="columns")
    table.iloc[:, 0] = table.iloc[:, 0].str.removesuffix(".0")  # ids that were once floats
    first = table.iloc[0]
    if pd.to_numeric(first, errors="coerce").notna().any():  # so it has no header
        return table
    return table.iloc[1:].set_axis(first.fillna(""), axis="columns")


def _frame(given: Any) -> pd.DataFrame:
    if not isinstance(given, str | os.PathLike):
        return given.to_pandas() if hasattr(given, "to_pandas") else given
    try:
        if ".csv" in (path := os.fspath(given)).lower():
            return _csv(path)
        return parquet.read_table(os.path.expanduser(path)).to_pandas()  # noqa: PTH111
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read sparse_covariates: {error}. {_FORMS}") from error


def _of_long_table(table: pd.DataFrame) -> Codes:
    if isinstance(table, pd.DataFrame) and list(table)[:1] in ([""], ["Unnamed: 0"]):
        table = table.iloc[:, 1:]  # without the row numbers that R and pandas write
    if not isinstance(table, pd.DataFrame) or table.shape[1] not in (2, 3) or table.empty:
        found = f" It has {listing(map(str, table))}." if isinstance(table, pd.DataFrame) else ""
        raise InputError(_FORMS + found)
    ids, codes = (to_factor(table.iloc[:, j], str(table.columns[j]), []) for j in (0, 1))
    if count := int((ids.missing | codes.missing).sum()):
        raise InputError(f"sparse_covariates lacks the id or the code in {counted(count, 'row')}.")
    if len(codes.levels) < 2:
        raise InputError(f"The second column has only one value, and so no codes. {_FORMS}")
    values = np.ones(len(table))
    if table.shape[1] == 3:
        values = pd.to_numeric(table.iloc[:, 2], errors="coerce").to_numpy(float, na_value=np.nan)
    shape = len(ids.levels) + 1, len(codes.levels)
    matrix = sparse.csr_array((values, (ids.codes, codes.codes)), shape)
    if table.shape[1] == 2:  # a code that was recorded twice is still just present
        matrix.data[:] = 1
    elif matrix.nnz < len(table):
        raise InputError(
            "sparse_covariates has several values for one patient and covariate. Keep one, or "
            "leave the values out if the codes are only present or absent."
        )
    return Codes(matrix, pd.Index(codes.levels, name="covariate"), pd.Index(ids.levels))


def read_codes(given: Any) -> Codes:
    if sparse.issparse(given) and given.ndim == 2:
        names = pd.RangeIndex(given.shape[1], name="covariate")
        codes = Codes(sparse.csr_array(given, dtype=float), names, None)
    else:
        codes = _of_long_table(_frame(given))
    if count := int((~np.isfinite(codes.matrix.data)).sum()):
        raise InputError(
            f"sparse_covariates has {counted(count, 'value')} missing or not a number. Correct "
            "them, or put that covariate in the data, where it can be imputed."
        )
    if not codes.matrix.data.any():
        raise InputError("Every value of sparse_covariates is 0. Check how it was made.")
    own = codes.matrix  # scikit-learn takes only the narrow indices
    parts = own.data, *(each.astype(np.int32, copy=False) for each in (own.indices, own.indptr))
    return codes._replace(matrix=sparse.csr_array(parts, own.shape))
