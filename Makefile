PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# These kill clusters, submit jobs, start a database and install the package, and take longer than all the others.
SLOW_TESTS := tests/faults tests/infra/test_nightly.py tests/test_install.py tests/test_jobs.py \
	tests/logs/test_postgresql.py
# These analyse thousands of made-up experiments, or run many nights.
STUDY_TESTS := tests/calibration tests/planner tests/storage/test_races.py \
	$(patsubst %,tests/fleet/test_%.py,right_to_work nights watching large_logs events expectations) \
	$(patsubst %,tests/inference/test_%.py,reweighting drift moving_effects revenue_nulls few_successes skewed without_design) \
	$(patsubst %,tests/inference/test_%.py,adding_up advice design_search false_winners late_outcomes segments earnings shrinkage)

.PHONY: install demo test test-slow lint bench site

install: .venv/.installed

demo: .venv/.installed
	$(BIN)/python jobs/demo.py

test: .venv/.installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile $(or $(ARGS),$(addprefix --ignore=,$(SLOW_TESTS) $(STUDY_TESTS)))

test-slow: .venv/.installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile $(STUDY_TESTS)
	$(BIN)/python -m pytest $(SLOW_TESTS)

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
