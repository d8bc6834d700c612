# Each target sets up what it needs in .venv. Only Python 3.11 or later and make are required.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test manual lint notebooks wheel benchmarks

demo: .venv/examples.installed
	$(BIN)/python examples/demo.py

test: .venv/dev.installed
	$(BIN)/python -m pytest --numprocesses logical --maxprocesses 8 --dist loadfile -q

manual: .venv/dev.installed
	$(BIN)/python -m pytest --numprocesses logical --maxprocesses 8 -q -m manual

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: .venv/dev.installed
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter-execute --timeout 1200 notebooks/*.ipynb

wheel: .venv/dev.installed
	bash .ci/check-wheel $(BIN)/python

benchmarks: .venv/benchmarks.installed
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/%.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
