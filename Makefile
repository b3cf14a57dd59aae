PYTHON ?= python3
VENV ?= .venv
JOBS ?= 2
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: bench test lint speed quality references leaderboard

bench: $(VENV)/base
	$(BIN)/remimo bench --jobs $(JOBS) $(ARGS)

test: $(VENV)/all
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses $(JOBS) --dist loadfile $(ARGS)

lint: $(VENV)/all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

speed quality leaderboard: $(VENV)/base
	$(BIN)/python benchmarks/$@.py

references: $(VENV)/base
	$(BIN)/python -m remimo_baselines.evaluation.suites.rebuild

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/all: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[rl,sionna,dask,dev]"
	touch $@ $(VENV)/base
