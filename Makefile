# Needs Python 3.11 or later. uv installs the locked versions, and is fetched into .tools if absent.
PYTHON ?= python3
VENV ?= .venv
UV := $(or $(shell command -v uv),.tools/bin/uv)
SYNC = UV_PROJECT_ENVIRONMENT=$(VENV) $(UV) sync --frozen --inexact --compile-bytecode --python $(PYTHON)
PYTEST = $(VENV)/bin/python -m pytest -q -n auto --dist loadgroup $(ARGS)

.PHONY: demo test test-slow test-examples test-package test-lowest lint benchmark

demo: $(VENV)/.installed  ## The 64 x 64 long-run map of the Baltic; writes sweep.nc and sweep.png
	$(VENV)/bin/fishweb sweep --long-run

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow and not examples and not package"

test-slow: $(VENV)/.installed-dev  ## Long statistical and end-to-end checks
	$(PYTEST) -m slow

test-examples: $(VENV)/.installed-dev  ## Every example in the docs, help texts and notebooks
	$(PYTEST) -m examples --dist load

test-package: $(VENV)/.installed-dev  ## Install from a wheel and from git, outside the checkout
	UV=$(abspath $(UV)) $(PYTEST) -m package --dist load

test-lowest: | $(UV)  ## The quick tests on the oldest versions that pyproject.toml allows
	$(UV) venv --clear --python $(PYTHON) .venv-lowest
	$(UV) pip install --python .venv-lowest --compile-bytecode -r tests/lowest-versions.txt --group dev -e .
	.venv-lowest/bin/python -m pytest -q -n auto --dist loadgroup $(ARGS) -m "not slow and not examples and not package"

lint: $(VENV)/.installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/pyright --pythonpath $(VENV)/bin/python

benchmark: $(VENV)/.installed  ## The sweep against C; docs/performance.md lists the others
	$(VENV)/bin/python -m benchmarks.foodweb.sweep

$(VENV)/.installed: pyproject.toml uv.lock | $(UV)
	$(SYNC) --no-dev
	touch $@

$(VENV)/.installed-dev: pyproject.toml uv.lock | $(UV)
	$(SYNC)
	touch $@

.tools/bin/uv:
	$(PYTHON) -m venv .tools
	.tools/bin/python -m pip install --quiet uv
