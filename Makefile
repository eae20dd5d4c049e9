PYTHON ?= python3
PORT ?= 9092
BIN := .venv/bin
PACKAGES := cli console consumers engine files notices producers schemas

.PHONY: demo test test-containers kafka database chaos truth mornings bench lint

demo: .venv/.runtime
	@$(BIN)/exdate demo

test: .venv/.dev
	$(BIN)/pytest -q $(ARGS)

test-containers: .venv/.dev
	EXDATE_TEST_KAFKA=container $(BIN)/pytest -q -m "broker or image" tests/integration $(ARGS)

kafka: .venv/.dev
	@$(BIN)/python -m tests.support.brokers $(PORT)

COMPOSE ?= docker compose
database:
	$(COMPOSE) -f deploy/compose.yaml --env-file deploy/database/compose.env --profile database up -d --build
	$(COMPOSE) -f deploy/compose.yaml --env-file deploy/database/compose.env --profile database logs -f firm

truth: .venv/.dev
	$(BIN)/python -m tests.truth.run $(ARGS)

mornings: .venv/.dev
	$(BIN)/python -m tests.truth.mornings $(ARGS)

chaos: .venv/.dev
	$(BIN)/python -m tests.chaos.run $(ARGS)

bench: .venv/.dev
	$(BIN)/python -m benchmarks.run $(ARGS)

# mypy and import-linter need the folders under their installed name.
lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@mkdir -p build/typing/exdate && cp package/*.py build/typing/exdate
	@for package in $(PACKAGES); do ln -sfn ../../../$$package build/typing/exdate/$$package; done
	$(BIN)/mypy
	PYTHONPATH=build/typing $(BIN)/lint-imports

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("exdate needs Python 3.11 or later; try make PYTHON=python3.12" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e .
	@touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e '.[dev]'
	@touch $@ .venv/.runtime
