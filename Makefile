PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL ?= $(BIN)/python -m pip install
PYTEST = $(BIN)/python -m pytest -n 2 --dist loadfile --no-loadscope-reorder

.PHONY: reproduce verdicts test test-slow tutorial course lint docs

reproduce: $(VENV)/.installed
	$(BIN)/python -m paper_repro iotti2025

verdicts: $(VENV)/.installed-rdata
	$(BIN)/rainscalegan data fetch racmo-iberia
	$(BIN)/python -m paper_repro iotti2025 --data racmo-iberia

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow

tutorial: $(VENV)/.installed-dev
	$(BIN)/jupyter-execute docs/tutorial.ipynb

course: $(VENV)/.installed-dev
	$(BIN)/python docs/course/run.py

docs: $(VENV)/.installed-dev
	$(BIN)/mkdocs build

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: setup.cfg | $(BIN)/python
	$(INSTALL) -e .
	touch $@

$(VENV)/.installed-rdata: setup.cfg | $(BIN)/python
	$(INSTALL) -e ".[rdata]"
	touch $@ $(VENV)/.installed

$(VENV)/.installed-dev: setup.cfg | $(BIN)/python
	$(INSTALL) -e ".[dev]"
	touch $@ $(VENV)/.installed $(VENV)/.installed-rdata
