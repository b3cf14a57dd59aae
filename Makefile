PYTHON ?= python3
VENV ?= .venv
JOBS ?= 2
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: bench test lint docs floors speed quality leaderboard sites

# The paper's task. With SUITES, those suites in full; with ARGS, the one run that they describe.
bench: $(VENV)/base
ifdef ARGS
	$(BIN)/remimo bench --jobs $(JOBS) $(ARGS)
else ifdef SUITES
	for suite in $(SUITES); do $(BIN)/remimo bench --jobs $(JOBS) --suite $$suite || exit; done
else
	@$(BIN)/python benchmarks/first_run.py $(JOBS) $(BIN)
endif

test: $(VENV)/all
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses $(JOBS) --dist loadfile $(ARGS)

lint: $(VENV)/all
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Any warning fails the build, a link that leads nowhere among them.
docs: $(VENV)/docs
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site --doctree-dir build/docs/cache . build/docs/site
	@echo "Open build/docs/site/index.html"

# The tests, with each dependency at its lower bound. Torch stays as pinned, because its older builds take gigabytes,
# and Sionna needs a newer NumPy. Old releases use what newer ones of their own dependencies deprecate.
floors:
	$(PYTHON) -m venv --clear build/floors
	grep -oE '[a-z0-9-]+(\[[a-z]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/(\[.*\])?>=/==/' \
		| grep -vE '^(torch|setuptools)=' > build/floors/pins.txt
	grep '^torch==' constraints.txt >> build/floors/pins.txt
	build/floors/bin/python -m pip install --quiet --constraint build/floors/pins.txt --editable ".[rl,dask,dev]"
	OMP_NUM_THREADS=1 build/floors/bin/pytest --numprocesses $(JOBS) --dist loadfile -W ignore::DeprecationWarning \
		-W "ignore:under Gymnasium" $(ARGS)

speed: $(VENV)/all
speed quality leaderboard: $(VENV)/base
	$(BIN)/python benchmarks/$@.py

# Traces the two shipped sites again. Their suites notice if other paths come out.
sites: export DRJIT_LIBLLVM_PATH ?= $(firstword $(wildcard /usr/lib/*/libLLVM-19.so))
sites: $(VENV)/all
	$(BIN)/python examples/trace_site.py munich 4.375 remimo_env/channels/sites/munich.npz
	$(BIN)/python examples/trace_site.py etoile 5 remimo_env/channels/sites/paris.npz

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/docs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[docs]"
	touch $@ $(VENV)/base

$(VENV)/all: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[rl,sionna,trace,dask,dev]"
	touch $@ $(VENV)/base
