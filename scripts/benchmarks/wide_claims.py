"""100,000 patients with 10,000 codes at 1% density: time and memory, beside R's glmnet.

glmnet gets the same 15 cross-validated fits, over the same penalties, but with no relaxed fits.
It is left out unless Rscript has it.
"""

import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from scripts.benchmarks.timing import alone, peak, seconds
from wate_dist import estimate

PATIENTS, CODES, DENSITY, RELEVANT = 100_000, 10_000, 0.01, 200
_GLMNET = """
suppressMessages(library(glmnet))
folder <- commandArgs(TRUE)
data <- read.csv(file.path(folder, "data.csv"))
cells <- matrix(readBin(file.path(folder, "cells"), "integer", 3e7), 2)
x <- sparseMatrix(cells[1, ], cells[2, ], x = 1, index1 = FALSE)
fit <- function(rows, y, family) cv.glmnet(
  x[rows, ], y[rows], family = family, nfolds = 5, nlambda = 30, lambda.min.ratio = 0.01)
cat(system.time(for (fold in 0:4) {
  rows <- seq_len(nrow(x)) %% 5 != fold
  fit(rows, data$z, "binomial")
  for (arm in 0:1) fit(rows & data$z == arm, data$y, "gaussian")
})[["elapsed"]])
"""


def claims() -> tuple[pd.DataFrame, sparse.csr_array]:
    rng = np.random.default_rng(0)
    x = sparse.random_array((PATIENTS, CODES), density=DENSITY, format="csr", rng=rng)
    x.data[:] = 1
    severity = x[:, :RELEVANT] @ rng.normal(0, 0.6, RELEVANT)
    z = rng.binomial(1, expit(severity))
    return pd.DataFrame({"z": z, "y": z + severity + rng.normal(size=PATIENTS)}), x


def ours() -> str:
    warnings.simplefilter("ignore")
    (data, x), found = claims(), []
    took = seconds(lambda: found.append(estimate(data, "z", "y", sparse_covariates=x)))
    row = found[0].table.iloc[0]
    return f"ours: {took:.0f} s, {peak():.2f} GB; a true 1 is {row.estimate:.3f} (SE {row.se:.3f})"


def glmnet() -> str:
    data, x = claims()
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"))
        np.column_stack(x.nonzero()).astype(np.int32).tofile(Path(folder, "cells"))
        Path(folder, "fit.R").write_text(_GLMNET)
        line = ["Rscript", Path(folder, "fit.R"), folder]
        done = subprocess.run(line, capture_output=True, text=True)
    return f"glmnet: {done.stdout} s" if done.returncode == 0 else done.stderr


if __name__ == "__main__":
    print(alone(ours), flush=True)
    if shutil.which("Rscript"):
        print(glmnet())
