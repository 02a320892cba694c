PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := -m pip install --quiet --disable-pip-version-check
TEST := -m pytest --quiet --numprocesses 2 --dist worksteal

.PHONY: demo test test-slow test-all test-gpu speed docs test-versions lint benchmarks

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python $(INSTALL) --editable .
	touch $@

$(VENV)/tools-installed: $(VENV)/installed
	$(BIN)/python $(INSTALL) --editable ".[dev]"
	touch $@

$(VENV)/docs-installed: $(VENV)/installed
	$(BIN)/python $(INSTALL) --editable ".[docs]"
	touch $@

demo: $(VENV)/installed
	mkdir -p build
	$(BIN)/jaxevc estimate examples/eustock_losses.csv --columns DAX,CAC,FTSE --out build/demo.csv --plot build/demo.png
	@echo "The estimate is in build/demo.csv, and its picture in build/demo.png"

test: $(VENV)/tools-installed
	$(BIN)/python $(TEST) -m "not slow"

test-slow: $(VENV)/tools-installed
	$(BIN)/python $(TEST) -m slow

test-all: test test-slow

# One process, since several would compete for the device.
test-gpu: $(VENV)/tools-installed
	$(BIN)/python -m pytest --quiet --accelerator

speed: $(VENV)/installed
	$(BIN)/python -m benchmarks headline

# A broken link is a warning, and a warning fails the build.
docs: $(VENV)/docs-installed
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site docs build/docs
	@echo "The manual is in build/docs/index.html"

# On the lowest stated version of every dependency, then on the newest JAX, which needs a new Python.
test-versions:
	$(PYTHON) -m venv --clear $(VENV)/lowest
	$(PYTHON) .ci/versions.py lowest > $(VENV)/lowest/pins.txt
	$(VENV)/lowest/bin/python $(INSTALL) --constraint $(VENV)/lowest/pins.txt --editable ".[test]"
	$(VENV)/lowest/bin/python $(TEST) -m "not slow or versions"
	@newer=$$($(PYTHON) .ci/versions.py newer-python); \
	if [ -z "$$newer" ]; then echo "No newer Python here, so make test has the newest JAX."; exit 0; fi; \
	set -ex; "$$newer" -m venv --clear $(VENV)/newest; \
	$(VENV)/newest/bin/python $(INSTALL) --editable ".[test]"; \
	$(VENV)/newest/bin/python $(TEST) -m "not slow or versions"

lint: $(VENV)/tools-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Runs them all even when one misses a target.
benchmarks: $(VENV)/tools-installed
	@status=0; for folder in speed statistical; do \
		$(BIN)/python -m benchmarks $$folder || status=1; \
	done; exit $$status
