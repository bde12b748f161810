PYTHON ?= python3
BIN := .venv/bin
PACKAGES := tuning config connectors simulators agent

.PHONY: demo test lint types

demo: .venv/run
	$(BIN)/loopwright demo

# Three workers suit two cores, since the tests over real sockets mostly wait.
test: .venv/dev
	$(BIN)/pytest -n 3 -q

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# The folders install under one name, so mypy is shown them through a link of that name.
types: .venv/dev
	mkdir -p .venv/typed && ln -sfn "$(CURDIR)" .venv/typed/loopwright
	cd .venv && MYPYPATH=typed bin/mypy --config-file ../pyproject.toml $(PACKAGES:%=-p loopwright.%)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e ".[dev]"
	touch $@ .venv/run
