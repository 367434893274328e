PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt

# Each worker has one core, so its linear algebra must not ask for more.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile
UNCOMPILED := tests/paths tests/supply/static/test_solve.py tests/estimation/test_master.py \
	tests/observations/test_matching.py

.PHONY: demo test lint coverage bench clean-kernels

demo: .venv/installed
	$(BIN)/netsim run --out out/demo

test: .venv/installed-dev
	$(PYTEST)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Compiled kernels leave no trace, so the tests on small networks run them again as Python.
coverage: .venv/installed-dev
	$(PYTEST) --cov --cov-report=
	NUMBA_DISABLE_JIT=1 $(PYTEST) --cov --cov-append --cov-report term:skip-covered $(UNCOMPILED)

bench: .venv/installed-dev .venv-peers/installed
	$(BIN)/python -m benchmarks $(NAMES)

clean-kernels:
	$(PYTHON) -c "import pathlib; [f.unlink() for p in ('netsim', 'predictors') for f in pathlib.Path(p).rglob('*.nb[ic]')]"

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv-peers/installed: benchmarks/peers.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --requirement $<
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[dev]"
	touch $@ .venv/installed
