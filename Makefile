PYTHON ?= python3
KAFKA_PORT ?= 9092
BIN := .venv/bin
INSTALL ?= $(BIN)/python -m pip install --quiet
PYTEST := $(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder
# Folders whose tests need no other program.
QUICK := $(addprefix tests/, core series incidents drift measures wire)

.PHONY: setup demo quick test test-all bytecode kernels lint options dashboards kafka registry chaos

setup: .venv/.bench bytecode

demo: .venv/.product
	$(BIN)/ballgrow demo

quick: .venv/.dev bytecode
	$(BIN)/pytest -q -n 2 --dist loadfile -m 'not long' $(QUICK)

test: .venv/.dev bytecode kernels
	$(PYTEST) -m 'not long'

test-all: .venv/.dev bytecode kernels
	BALLGROW_TEST_ALL=1 $(PYTEST)

# Tests start hundreds of processes. Under PYTHONDONTWRITEBYTECODE, each would compile the source.
bytecode: $(BIN)/python
	$(BIN)/python -m compileall -q stream_ballgrow workers coordinator

# Or the tests' processes would each compile them, all at once.
kernels: .venv/.product
	folder=$$(mktemp -d) && $(BIN)/ballgrow demo --out $$folder >/dev/null 2>&1; rm -r $$folder

dashboards: .venv/.dev
	$(BIN)/python -m tools.dashboards

kafka:
	$(PYTHON) deploy/local_broker.py --port $(KAFKA_PORT)

registry:
	$(PYTHON) -m deploy.local_registry

chaos: .venv/.dev
	$(BIN)/python -m tests.chaos

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict stream_ballgrow workers coordinator deploy tools
	$(BIN)/lint-imports

options: .venv/.product
	$(BIN)/python -m tools.options_page

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Each target installs only what it needs, so that the demo starts soon.
.venv/.product: pyproject.toml | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	touch $@ .venv/.product

.venv/.bench: pyproject.toml | $(BIN)/python
	$(INSTALL) -e '.[dev,bench]'
	touch $@ .venv/.dev .venv/.product
