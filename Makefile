PYTHON ?= python3
VENV ?= .venv
ARGS ?=
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
READY := $(VENV)/.ready
FIGURES := fig1 fig2 fig3 fig4 fig5 fig6 fig7 fig8 fig9 fig10
STUDIES := benchmarks heldout ablation coverage

.PHONY: help run test lint table figures bench $(FIGURES) $(STUDIES)

help:
	@echo "make run         solve the entropic example; a table and a figure land in outputs/"
	@echo "make test        ruff, mypy and the tests"
	@echo "make lint        ruff and mypy alone"
	@echo "make figN        one figure of the paper: $(FIGURES)"
	@echo "make table       the published errors beside sig_paper, dbdp and sig"
	@echo "make figures     every figure and the table, on one HTML page"
	@echo "make bench       speed, scaling and memory, beside a pySigLib baseline"
	@echo "make benchmarks  the accuracy of sig on the built-in problems"
	@echo "make heldout     its accuracy on further problems with independent answers"
	@echo "make ablation    what words, splines and the joint regression contribute"
	@echo "make coverage    how often y0_error holds the true error"
	@echo "ARGS='...' adds overrides to run, figN, table and figures, as in: make fig3 ARGS='runs=5'"

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable '.[deep,cluster,dev]'
	@touch $@

$(VENV)/.bench: $(READY)
	$(INSTALL) --editable '.[bench]'
	@touch $@

run: $(READY)
	$(BIN)/sigbsde run problem=entropic solver=sig $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

test: lint
	$(BIN)/pytest -q -n 2

$(FIGURES) table figures: $(READY)
	$(BIN)/sigbsde run experiment=$@ $(ARGS)

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed $(ARGS)

benchmarks: $(READY)
	$(BIN)/python -m benchmarks.accuracy $(ARGS)

heldout ablation coverage: $(READY)
	$(BIN)/python -m benchmarks.$@ $(ARGS)
