# docs/contributing.md describes each target. For another interpreter: PYTHON=python3.12 VENV=.venv312.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --no-compile

# The environment comes first on PATH, so that the notebooks start its kernel.
RUN = PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python
# Idle BLAS threads are told not to spin, which would take the other worker's core.
PYTEST = OPENBLAS_THREAD_TIMEOUT=4 $(RUN) -m pytest -q -n 2

.PHONY: demo test test-all lint docs scorecard figures

demo: $(VENV)/.with-demo
	$(BIN)/python examples/demo.py

test: $(VENV)/.with-test
	$(PYTEST) -m "not slow" $(ARGS)

test-all: $(VENV)/.with-test
	$(PYTEST) $(ARGS)

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.with-docs
	$(BIN)/python -m sphinx -q -W --keep-going -c docs . docs/_build/html

scorecard: $(VENV)/.with-bench
	$(RUN) benchmarks/scorecard.py $(ARGS)

figures: $(VENV)/.with-bench
	$(RUN) benchmarks/figures.py $(ARGS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(INSTALL) --quiet --editable ".[$*]" $(PINS)
	touch $@
