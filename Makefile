# make demo | test | lint | docs | bench. For another interpreter: PYTHON=python3.12 VENV=.venv312.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --no-compile

.PHONY: demo test lint docs bench

demo: $(VENV)/.with-demo
	$(BIN)/python examples/demo.py

# The environment comes first on PATH, so that the notebooks start its kernel. Idle BLAS threads
# are told not to spin, which would take the other worker's core.
test: $(VENV)/.with-test
	PATH="$(abspath $(BIN)):$$PATH" OPENBLAS_THREAD_TIMEOUT=4 $(BIN)/python -m pytest -q -n 2 $(ARGS)

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.with-docs
	$(BIN)/python -m sphinx -q -W --keep-going docs docs/_build/html

bench: $(VENV)/.with-bench
	$(BIN)/python benchmarks/through_models.py posterior default methods prefixes loo
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/joint.py
	$(BIN)/python benchmarks/downstream.py
	$(BIN)/python benchmarks/worth.py
	$(BIN)/python benchmarks/error_bars.py
	$(BIN)/python benchmarks/gradients.py
	$(BIN)/python benchmarks/speed.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(INSTALL) --quiet --editable ".[$*]" $(PINS)
	touch $@
