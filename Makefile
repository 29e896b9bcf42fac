PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint

# `make run ARGS="replicates=200"` passes further settings.
run: .venv/.product
	$(BIN)/python -m wate_dist.run +scenario=model2 $(ARGS)

test: .venv/.development
	$(BIN)/python -m pytest -n 2 --dist loadfile $(ARGS)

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
