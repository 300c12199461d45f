PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test bench

demo: .venv/.installed
	$(BIN)/samcal demo

# The tests start Python hundreds of times, so bytecode is kept; what they import is compiled then.
test: export PYTHONDONTWRITEBYTECODE =
test: PIP_OPTIONS = --no-compile
test: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2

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
