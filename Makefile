PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Numba's cache does not see that the loop calls into marks.py, so the folder is named for both.
COMPILED := streamproc/compiled.py streamproc/market/marks.py streamproc/risk/loop.py
export NUMBA_CACHE_DIR := $(CURDIR)/.cache/numba-$(firstword $(shell cat $(COMPILED) | cksum))

.PHONY: demo test lint bench faults schemas

demo: $(VENV)/.installed
	$(BIN)/streamproc demo $(ARGS)

test: $(VENV)/.installed-dev
	$(BIN)/pytest $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

faults: $(VENV)/.installed-dev
	$(BIN)/python -m tests.faults.campaign $(ARGS)

schemas: $(VENV)/.installed
	$(BIN)/python topics/generate.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("streamproc needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	@touch $@ $(VENV)/.installed
