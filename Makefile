PYTHON ?= python3
BIN := .venv/bin
JOBS ?= 2
# The processes fill the cores, and more BLAS threads would only wait for each other.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses $(JOBS) --dist worksteal

# Python compiles what is imported, once. That is quicker than having pip compile everything.
INSTALL := $(BIN)/pip install --quiet --no-compile --editable
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs test test-all test-slurm lint

demo: .venv/.base
	$(BIN)/python -m uqflow.studies.heat_dimensionality --designs 40 --out out/demo

docs: .venv/.dev
	$(BIN)/mkdocs build
	@echo "Open out/manual/index.html"

test: .venv/.dev
	$(PYTEST)

test-all: .venv/.dev
	$(PYTEST) -m "not slurm"
	$(MAKE) test-slurm

test-slurm: .venv/.dev
	$(BIN)/python -m pytest -m slurm tests/runs/test_slurm.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo --no-cache

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.base: pyproject.toml | $(BIN)/pip
	$(INSTALL) .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(INSTALL) ".[dev]"
	touch $@
