PYTHON ?= python3
BIN := .venv/bin
# Tests differ widely in length, so a worker that runs out takes some from the other.
PYTEST := $(BIN)/pytest -q -n 2 --dist worksteal

.PHONY: demo lint quick test bench compile-proofs compile-checks

demo: .venv/.installed
	$(BIN)/samcal demo

# The tests start Python many times, so bytecode is kept; what they import is compiled then.
lint quick test compile-proofs compile-checks: export PYTHONDONTWRITEBYTECODE =
lint quick test: PIP_OPTIONS = --no-compile

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

quick: lint
	$(PYTEST) -m "not slow"

# The kernels are compiled once, beside the linters, or else each worker would compile them all.
test: .venv/.installed-dev
	$(MAKE) --no-print-directory -j2 compile-proofs lint compile-checks
	$(PYTEST)

compile-proofs compile-checks: compile-%: .venv/.installed-dev
	$(BIN)/python -m samcal.cli.compiling $*

# make bench TARGETS=folder [ONLY="engine noise"]; see docs/benchmarks.md
bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks $(TARGETS) $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $(PIP_OPTIONS) --editable ".[$*]"
	touch $@ .venv/.installed
