PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test paper benchmark

demo: .venv/core
	$(BIN)/tlmp-gym compare g3 --unit G3 --rule lmp-loc --rule tlmp --out results/g3-compare
	$(BIN)/tlmp-gym surface g3 --unit G3 --rule lmp-loc --rule tlmp --out results/g3-surface

test: .venv/everything
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/pytest --quiet --numprocesses 2

paper: .venv/core
	$(BIN)/python scripts/paper.py results/paper

benchmark: .venv/core
	$(BIN)/python scripts/benchmark.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "tlmp-gym needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/everything: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[rl,cluster,dev]'
	touch $@ .venv/core
