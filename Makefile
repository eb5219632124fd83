PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: run demo test lint bench models

run: $(VENV)/.serve
	$(BIN)/tickwatch serve $(ARGS)

demo: $(VENV)/.serve
	$(BIN)/tickwatch demo $(ARGS)

test: $(VENV)/.dev
	$(BIN)/python -m tickwatch.service.runtime.precompile
	$(BIN)/pytest -n 3 --dist worksteal $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(DATA) $(ARGS)

models: $(VENV)/.dev
	$(if $(DATA),,$(error give the data folder: make models DATA=FOLDER))
	$(BIN)/python reproduce/pretrained.py $(DATA)
	$(BIN)/python reproduce/horizon_weights.py $(DATA)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 15) and "tickwatch needs Python 3.11 to 3.14: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.serve: EXTRAS :=
$(VENV)/.dev: EXTRAS := [dev,train]
$(VENV)/.bench: EXTRAS := [bench]
$(VENV)/.serve $(VENV)/.dev $(VENV)/.bench: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV). The first time takes a few minutes."
	$(INSTALL) -e '.$(EXTRAS)'
	@touch $@
