PYTHON ?= python3
BIN := .venv/bin
# Four offices for 52 weeks. A few weeks cannot show that a release is within the budget.
YEAR := --set building.zones=4 --steps 34944

.PHONY: demo test quick floors lint bench results clean

demo: .venv/core
	$(BIN)/dynveil sample results/site --force
	$(BIN)/dynveil protect results/site/log.csv --plan results/site/plan.toml --out results/protected --force
	$(BIN)/dynveil run maintenance $(YEAR) --out results/demo --force
	$(BIN)/dynveil compare maintenance $(YEAR) --quick --out results/demo-compare --force

test: .venv/dev
	$(BIN)/pytest -q -rs -n 2

# All but the whole runs and commands, which are marked as slow.
quick: .venv/dev
	$(BIN)/pytest -q -rs -n 2 -m "not slow"

# The tests again, in an environment of their own, with every dependency at its floor in pyproject.toml.
floors:
	$(PYTHON) -m venv --clear build/floors
	build/floors/bin/python .ci/floors.py > build/floors/constraints.txt
	build/floors/bin/pip install -q -c build/floors/constraints.txt -e ".[dev]"
	build/floors/bin/pytest -q -rs -n 2

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typing && ln -sfn "$(CURDIR)" build/typing/dynveil
	MYPYPATH=build/typing $(BIN)/mypy -p dynveil.privacy -p dynveil.controllers -p dynveil.sim -p dynveil.scenarios
	PYTHONPATH=build/typing $(BIN)/lint-imports --no-cache

bench: .venv/dev
	$(BIN)/python benchmarks/all.py

# Writes the tables of docs/results.md. It needs the public data.
results: .venv/dev
	for name in guarantee paired answers verdict real_logs runs; do $(BIN)/python benchmarks/$$name.py || exit; done

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e ".[dev]"
	touch $@ .venv/core

clean:
	rm -rf .venv build *.egg-info
