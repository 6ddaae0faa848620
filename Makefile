PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: demo test lint floors install

demo: $(INSTALLED)
	$(BIN)/drsr setup
	$(BIN)/zipline run -f strategies/drsr_kantorovich.py
	$(BIN)/drsr demo

test: $(INSTALLED)
	$(BIN)/pytest -n auto --maxprocesses 8

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The tests, with every dependency at the lowest version that pyproject.toml allows.
floors:
	$(PYTHON) -m venv --clear .venv-floors
	sed -n '/^dependencies/,/^dev/s/^[^"]*"\([^"[>]*\)[^">]*>=\([^",]*\).*/\1==\2/p' pyproject.toml > .venv-floors/floors.txt
	.venv-floors/bin/pip install --disable-pip-version-check --constraint .venv-floors/floors.txt --editable '.[dev]'
	.venv-floors/bin/pytest -n auto --maxprocesses 8

install: $(INSTALLED)

$(INSTALLED): pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --disable-pip-version-check --editable '.[dev]'
	touch $@
