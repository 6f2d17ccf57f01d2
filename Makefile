# Every target sets up what it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
CYTHON := $(shell find softbart/_core -name '*.pyx' -o -name '*.pxd')
CORE := $(CYTHON) $(wildcard softbart/_core/kernels/*.h)
# Each core has a worker already, so more threads for linear algebra would only get in the way.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist worksteal

.PHONY: demo test test-long lint docs wheel-check test-arm test-windows sanitize bench-setup

demo: .venv/built
	$(BIN)/python tools/demo.py

test: .venv/tools
	$(PYTEST) -m "not long"

test-long: .venv/tools
	$(PYTEST) -m long

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $(CYTHON)
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The site, in build/site. It takes a copy of vignettes/, and runs one again if it or the package
# has changed.
docs: .venv/docs
	if [ -n "$$(find softbart -type f -name '*.py*' ! -name '*.pyc' -newer build/site/index.html 2>&1)" ]; \
	then rm -rf build/site build/doctrees build/jupyter_execute build/.jupyter_cache docs/generated; fi
	rm -rf docs/vignettes && cp -pR vignettes docs/vignettes
	PATH="$(CURDIR)/$(BIN):$$PATH" sphinx-build -q -W -d build/doctrees docs build/site

wheel-check: .venv/tools
	$(BIN)/python tools/check_install.py wheel

# The core for another platform, under an emulator. TESTS names other tests than the usual ones.
test-arm test-windows: .venv/tools
	$(BIN)/python tools/cross_test.py $(@:test-%=%) $(TESTS)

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

.venv/docs: $(CORE) setup.py pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[dev,docs]"
	touch .venv/built .venv/tools $@
