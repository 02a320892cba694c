PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BENCHMARKS := peers memory sweeps schedules gradient study projection command_line accuracy coverage

.PHONY: demo test lint benchmarks

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@

demo: $(VENV)/installed
	mkdir -p build
	$(BIN)/jaxevc estimate examples/eustock_losses.csv --columns DAX,CAC,FTSE --out build/demo.csv --plot build/demo.png
	@echo "The estimate is in build/demo.csv, and its picture in build/demo.png"

test: $(VENV)/installed
	$(BIN)/pytest --quiet --numprocesses 2 --dist loadfile

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Runs them all even when one misses a target.
benchmarks: $(VENV)/installed
	@status=0; for name in $(BENCHMARKS); do \
		echo "== $$name"; $(BIN)/python benchmarks/$$name.py || status=1; \
	done; exit $$status
