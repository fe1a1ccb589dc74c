PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# A test process for each core. A file's tests stay in one process, since they may share servers.
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: demo test test-services lint bench faults schemas dashboards cluster

demo: $(VENV)/.installed
	$(BIN)/streamproc demo $(ARGS)

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not services" $(ARGS)

test-services: $(VENV)/.installed-dev
	$(PYTEST) -m services $(ARGS)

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

dashboards: $(VENV)/.installed-dev
	$(BIN)/python deploy/grafana/generate.py

cluster:
	deploy/compose/secrets.sh deploy/compose/.env
	docker compose --file deploy/compose/compose.yaml up --build --detach
	@echo "Live page http://127.0.0.1:8470/, Grafana http://127.0.0.1:3000/ (user admin)."
	@echo "The read token and Grafana's password are in deploy/compose/.env."

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("streamproc needs Python 3.11 or later: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
	@touch $@ $(VENV)/.installed
