# Every target sets up what it needs in .venv. Choose the interpreter with `make PYTHON=python3.12`.
PYTHON ?= python3
BIN := .venv/bin
NATIVE := pyproject.toml setup.py $(wildcard codes/native/*)
# A plain path to the checkout. The default is an import hook, which adds a sixth to each command's start-up.
EDITABLE := --config-settings editable_mode=compat --editable

# The tests use a small part of their libraries, so that part is compiled to bytecode on first use, and kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint wheel soak bench clean

demo: .venv/installed
	@$(BIN)/entangle demo

test: .venv/installed-dev
	$(BIN)/pytest -n logical --dist worksteal

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

wheel: .venv/installed-dev
	.ci/check-packages $(BIN)/python

soak: .venv/installed-dev
	$(BIN)/pytest -n logical -m soak
	.ci/check-lower-bounds $(BIN)/python

bench: .venv/installed-dev
	bench/run $(ARGS)

clean:
	rm -rf .venv .tools .benchmarks build dist *.egg-info codes/*.so

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Entangle needs Python 3.11 or newer: make PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/installed: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check $(EDITABLE) .
	@$(BIN)/python -m compileall -q analysis codes entangle
	@touch $@

.venv/installed-dev: $(NATIVE) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile $(EDITABLE) '.[dev]'
	@$(BIN)/python -m compileall -q analysis codes entangle
	@touch $@ .venv/installed
