PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test quick crossings newest lowest lint site lab lab-ray lab-image lab-windows

# `make run ARGS="replicates=200"` passes further settings.
run: .venv/.product
	$(BIN)/python -m wate_dist.run +scenario=model2 $(ARGS)

# The tests start hundreds of processes. None should compile the source again, or spin in BLAS threads.
PYTEST := $(BIN)/python -m compileall -q wate_dist && OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 \
	$(BIN)/python -m pytest

# Four workers keep two cores busy while a test waits for a server or a time limit.
test: .venv/.development
	$(PYTEST) -n 4 --dist loadfile --no-loadscope-reorder $(ARGS)

quick: .venv/.development
	$(PYTEST) -n 2 -m "not slow" $(ARGS)

# Every feature with every other. `ARGS="--axis target"` keeps to one, and a stopped run resumes.
crossings: .venv/.development
	$(BIN)/python -m scripts.crossings $(ARGS)

# The quick tests in a scratch environment, with the newest or the oldest dependencies allowed.
newest lowest:
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && $(PYTHON) -m venv $$scratch \
	&& { [ $@ = newest ] || $(PYTHON) scripts/tools/lowest.py; } > $$scratch/pins \
	&& $$scratch/bin/python -m pip install --quiet -c $$scratch/pins -e '.[formats,quick]' \
	&& $$scratch/bin/python -m pytest -n 2 -m "not slow" $(ARGS)

# Trials on several hosts of this machine, which need root. `ARGS="scripts/lab -k slurm"` picks some.
lab: .venv/.development
	scripts/lab/run $(ARGS)

# Those on Ray, with the oldest version that can join a cluster and the oldest that is embedded.
RAY_VERSIONS ?= 2.10.0 2.52.0
lab-ray: .venv/.development
	set -e; for version in $(RAY_VERSIONS); do \
	  folder=$$PWD/.venv/ray-$$version; \
	  [ -d $$folder ] || $(BIN)/python -m pip install --quiet --no-deps --target $$folder ray==$$version; \
	  PYTHONPATH=$$folder scripts/lab/run scripts/lab -k "ray and not slurm"; \
	done

lab-image:
	scripts/lab/image

# The README's commands, the quick tests and every local command, on Windows's Python under Wine.
lab-windows:
	scripts/lab/windows $(ARGS)

site: .venv/.development
	$(BIN)/mkdocs build

lint: .venv/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

.venv/.development: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev]'
	touch $@ .venv/.product
