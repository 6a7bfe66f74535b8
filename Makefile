# Each target creates the virtual environment that it needs, with nothing but Python 3.11+ and pip.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test lint docs benchmark circuits check-circuits notebooks oldest

demo: $(VENV)/.installed
	$(BIN)/qpde solve circuits/demo.toml --plot demo.png
	@echo "The picture is in demo.png."

test: $(VENV)/.installed-test
	$(BIN)/pytest -q -n auto

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: $(VENV)/.installed-docs
	$(BIN)/python -m docs --site

benchmark: $(VENV)/.installed-test
	$(BIN)/python -m benchmarks

circuits: $(VENV)/.installed-fem
	$(BIN)/python -m circuits

check-circuits: $(VENV)/.installed-fem
	$(BIN)/python -m circuits --check

notebooks: $(VENV)/.installed-notebooks
	$(BIN)/python -m notebooks

oldest: $(VENV)/.installed
	.ci/oldest $(BIN)/python

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
