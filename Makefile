# Every target sets up what it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
CYTHON := $(shell find softbart/_core -name '*.pyx' -o -name '*.pxd')
CORE := $(CYTHON) $(wildcard softbart/_core/kernels/*.h)

.PHONY: demo test lint docs vignettes wheel-check sanitize bench-setup

demo: .venv/built
	$(BIN)/python vignettes/demo.py

test: .venv/tools
	$(BIN)/python -m pytest -q -n auto --dist worksteal

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $(CYTHON)
	$(BIN)/mypy

# Rebuilds the vignettes' pages and the reference.
docs: .venv/built
	$(BIN)/python tools/render_vignettes.py docs/vignettes
	$(BIN)/python tools/write_reference.py

# Runs the vignettes, and leaves the committed pages alone.
vignettes: .venv/built
	$(BIN)/python tools/render_vignettes.py build/vignettes

wheel-check: .venv/tools
	$(BIN)/python tools/check_install.py wheel

sanitize: .venv/tools
	tools/sanitize.sh

bench-setup: .venv/built
	$(BIN)/python -m pip install -q -e ".[bench]"

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/built: $(CORE) setup.py pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/tools: $(CORE) setup.py pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev]"
	touch .venv/built $@
