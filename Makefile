# Every target sets up .venv first. All that is needed is Python 3.11 or later, and make.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
PAPER := $(basename $(notdir $(wildcard jobs/paper-*.toml)))
# On every core, where pip would use one. It includes the package itself, which under
# PYTHONDONTWRITEBYTECODE would otherwise be compiled by every process. Some libraries ship files
# that are not valid Python, so errors are ignored.
COMPILE := -$(BIN)/python -W ignore -m compileall -qq -j 0 vlnsf_ray $(VENV)/lib

.PHONY: run test check lint paper bench validate
.NOTPARALLEL:

run: $(VENV)/.installed
	$(BIN)/vlnsf run jobs/biawgn.toml

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --dist worksteal -m "not long"

check: lint
	$(BIN)/pytest -q -n auto --dist worksteal -m "not slow and not long"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict vlnsf_ray

paper: $(VENV)/.installed
	for name in $(PAPER); do \
	  $(BIN)/vlnsf run jobs/$$name.toml --out results/$$name && \
	  $(BIN)/vlnsf report results/$$name || exit 1; \
	done

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(ONLY)

validate: $(VENV)/.installed-dev
	$(if $(ONLY),,$(BIN)/pytest -m long)
	$(BIN)/python -m benchmarks.validation $(ONLY)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12 ...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing into $(VENV); this takes a minute or two, once."
	$(BIN)/pip install --quiet --no-compile --editable .
	$(COMPILE)
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	@echo "Installing into $(VENV), with the test tools; this takes a few minutes, once."
	$(BIN)/pip install --quiet --no-compile --editable '.[dev]'
	$(COMPILE)
	@touch $@ $(VENV)/.installed
