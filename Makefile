PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: run test test-slow test-all test-oldest lint docs site serve-docs docs-figures benchmark-tools

run: $(VENV)/.installed
	$(BIN)/emulator run config.yaml

# An idle BLAS thread otherwise spins for a tenth of a second, on a core that another test needs.
PYTEST = OPENBLAS_THREAD_TIMEOUT=4 $(BIN)/pytest --maxprocesses 4 --dist worksteal
WORKERS ?= auto

test: $(VENV)/.installed-test
	$(PYTEST) -m "not slow" -n $(WORKERS)

# Whole studies, real solvers, Slurm, wheels and browsers. They wait much, hence three workers.
test-slow: $(VENV)/.installed-test
	$(PYTEST) -m slow -n 3

test-all: test test-slow

# The quick tests, with each dependency at the lower bound that pyproject.toml gives it.
test-oldest: $(VENV)/.installed-test
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)/oldest
	$(BIN)/uv pip install --quiet --python $(VENV)/oldest --resolution lowest-direct -e '.[fields,onnx,sklearn]'
	$(BIN)/uv pip install --quiet --python $(VENV)/oldest -e '.[test]'
	$(VENV)/oldest/bin/pytest -m "not slow" -n $(WORKERS)

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow

# The study file's reference and schema, from its types; and then the site.
docs: $(VENV)/.installed-docs
	$(BIN)/python -m emulator.study.reference docs
	$(MAKE) site

# The manual with search, in site/index.html. A broken link or docstring is an error.
site: $(VENV)/.installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Browsers allow the search only on a site that is served.
serve-docs: $(VENV)/.installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs serve --open

# The gallery, and what the worked examples print and draw.
docs-figures: $(VENV)/.installed-test
	$(BIN)/python examples/gallery.py docs/gallery
	$(BIN)/python -m tests.manual.pages docs/examples/*.md

# otbenchmark asks for NumPy 1, which it does not need.
benchmark-tools: $(VENV)/.installed-benchmark
	$(BIN)/python -m pip install --quiet --no-deps otbenchmark==0.2.1

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Python 3.11 or later is needed. Name one: make run PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	@touch $@

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@ $(VENV)/.installed
