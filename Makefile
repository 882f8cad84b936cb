PYTHON ?= python3
VENV ?= .venv
ARGS ?=
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# Each target installs the extras that it uses, and no others.
CORE := $(VENV)/.core
DEEP := $(VENV)/.with-deep
DEV := $(VENV)/.with-dev
CLUSTER := $(VENV)/.with-cluster
DOCS := $(VENV)/.with-docs
BENCH := $(VENV)/.with-bench
PLAIN := fig3 fig4 fig6 fig10
TRAINED := fig1 fig2 fig5 fig7 fig8 fig9 table figures

.PHONY: help run example xva scenarios research docs test cluster-test lint bench books words equations benchmarks gauntlet heldout ablation alarms $(PLAIN) $(TRAINED)

help:
	@echo "make run         solve the entropic example; its page, tables and figure land in outputs/"
	@echo "make example     a table of trades becomes a page, in outputs/"
	@echo "make xva         a blotter of swaps, swaptions and FX forwards becomes a page, in outputs/"
	@echo "make scenarios   a generator's paths become a page, in outputs/"
	@echo "make research    a Python problem and a solver of one's own become a table and figures, in outputs/"
	@echo "make docs        the manual as a site, in site/"
	@echo "make test        ruff, mypy, the manual and the tests"
	@echo "make cluster-test  a sweep, a cancel and a resume on a real Slurm; needs root"
	@echo "make lint        ruff and mypy alone"
	@echo "make figN        one figure of the paper, fig1 to fig10"
	@echo "make table       the published errors beside sig_paper, dbdp and sig"
	@echo "make figures     every figure and the table, on one HTML page"
	@echo "make bench       speed, scaling and memory, beside the last release and other libraries"
	@echo "make books       large books by trade, and the annuities beside a revaluation"
	@echo "make words       what signature words gain on scenarios, beside plain signatures"
	@echo "make equations   a coupled equation and a control problem in 20 states, beside deep solvers"
	@echo "make gauntlet    random problems with independent answers, and what sig makes of them"
	@echo "make benchmarks  the accuracy of sig on the classic problems, along paths, and of allocations"
	@echo "make heldout     its accuracy on dates, books, memory, jumps and further problems"
	@echo "make ablation    what words, splines and the joint regression contribute"
	@echo "make alarms      how often a warning fires on a sound problem"
	@echo "ARGS='...' adds overrides or picks parts, as in: make fig3 ARGS='runs=5'"

$(CORE): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.with-%: $(CORE)
	$(INSTALL) --editable '.[$*]'
	@touch $@

# This peer asks for Python 3.12, and loads on 3.11.
$(VENV)/.peer: $(DEEP)
	$(INSTALL) --ignore-requires-python --no-deps deep-fbsde-nn==0.3.0
	@touch $@

# This one asks for an older NumPy, so it gets an environment of its own.
$(VENV)/pfhedge/.done:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet pfhedge==0.23.0 "$$(grep ^torch== constraints.txt)"
	@touch $@

run: $(CORE)
	$(BIN)/sigbsde run problem=entropic solver=sig $(ARGS)

example: $(CORE)
	$(BIN)/sigbsde run problem=desk sensitivities=true $(ARGS)

xva: $(CORE)
	$(BIN)/sigbsde run problem=examples/xva/xva.yaml $(ARGS)

scenarios: $(CORE)
	$(BIN)/python examples/scenarios.py

research: $(CORE)
	$(BIN)/sigbsde run -m problem=examples/straddle.py solver=sig,sig_paper,examples/least_squares.py \
		M=512,2048,8192,32768 N=32 runs=5 $(ARGS)

lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(DOCS)
	$(BIN)/mkdocs build --strict

test: $(DEEP) $(CLUSTER) lint docs
	$(BIN)/pytest -q -n 2 --dist worksteal

cluster-test: $(CLUSTER)
	unshare --net sh tests/cluster/slurm.sh $(abspath $(BIN))

$(PLAIN): $(CORE)
$(TRAINED): $(DEEP)
$(PLAIN) $(TRAINED):
	$(BIN)/sigbsde run experiment=$@ $(ARGS)

bench: $(BENCH) $(VENV)/.peer $(VENV)/pfhedge/.done
	PFHEDGE=$(VENV)/pfhedge/bin/python $(BIN)/python -m benchmarks.speed $(ARGS)

books: $(CORE)
	$(BIN)/python -m benchmarks.books $(ARGS)
	$(BIN)/python -m benchmarks.annuities

words: $(BENCH)
	$(BIN)/python -m benchmarks.words $(ARGS)

equations: $(DEEP)
	$(BIN)/python -m benchmarks.equations $(ARGS)

benchmarks: $(DEEP)
	$(BIN)/python -m benchmarks.accuracy $(ARGS)

gauntlet heldout ablation alarms: $(CORE)
	$(BIN)/python -m benchmarks.$@ $(ARGS)
