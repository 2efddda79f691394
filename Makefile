PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# These kill clusters, submit jobs, start a database or install the package, and so run one at a time.
SERIAL_TESTS := tests/faults tests/infra/test_nightly.py tests/test_install.py tests/test_jobs.py \
	tests/logs/test_postgresql.py
PARALLEL := $(BIN)/python -m pytest --numprocesses 2 --dist loadfile
OTHER_TESTS := $(addprefix --ignore=,$(SERIAL_TESTS))

.PHONY: install demo test test-slow lint bench site

install: .venv/.installed

demo: .venv/.installed
	$(BIN)/python jobs/demo.py

test: .venv/.installed-dev
	$(PARALLEL) $(or $(ARGS),$(OTHER_TESTS) -m "not slow")

test-slow: .venv/.installed-dev
	$(PARALLEL) $(OTHER_TESTS) -m slow
	$(BIN)/python -m pytest $(SERIAL_TESTS)

bench: .venv/.installed-dev
	$(BIN)/python jobs/benchmark.py $(ARGS)

# Any warning fails it, such as one for a broken link or anchor.
site: .venv/.installed-dev
	rm -rf site
	$(BIN)/python -m sphinx --quiet --fail-on-warning --doctree-dir build/doctrees --fresh-env docs site

lint: .venv/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("sbi-ray needs Python 3.11 or newer. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	touch $@ .venv/.installed
