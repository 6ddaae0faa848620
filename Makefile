PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
RUNNABLE := .venv/.runnable

.PHONY: demo test lint docs floors install

demo: $(RUNNABLE)
	@$(BIN)/drsr demo

test: $(INSTALLED)
	$(BIN)/pytest -n auto --maxprocesses 8 --dist worksteal

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(INSTALLED)
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/docs

# The tests, with every dependency at the lowest version that pyproject.toml allows.
floors:
	$(PYTHON) -m venv --clear .venv-floors
	sed -n '/^dependencies/,/^dev/s/^[^"]*"\([^"[>]*\)[^">]*>=\([^",]*\).*/\1==\2/p' pyproject.toml > .venv-floors/floors.txt
	.venv-floors/bin/pip install --disable-pip-version-check --constraint .venv-floors/floors.txt --editable '.[dev]'
	.venv-floors/bin/pytest -n auto --maxprocesses 8

install: $(INSTALLED)

$(RUNNABLE): pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --disable-pip-version-check --editable .
	touch $@

$(INSTALLED): pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --disable-pip-version-check --editable '.[dev]'
	touch $@ $(RUNNABLE)
