PYTHON ?= python3
VENV ?= .venv
MODEL ?= problems/examples/hs71.yaml
METHOD ?= auto
BIN := $(VENV)/bin
EVERY_METHOD := $(BIN)/nlpsolve batch problems --method all --jobs 2 --quiet

.PHONY: install run pierre-lowe test lint regression baseline wheel-check floors bench clean

install: $(VENV)/.base

run: $(VENV)/.base
	$(BIN)/nlpsolve run $(MODEL) --method $(METHOD)

pierre-lowe: $(VENV)/.base
	$(BIN)/nlpsolve batch problems/pierre_lowe --method fsqp --method gsqp --method sqp

test: $(VENV)/.dev
	$(BIN)/pytest -q -n 2

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

regression: $(VENV)/.base
	$(EVERY_METHOD) --baseline problems/baseline.jsonl --margin 150

# A method that misses an expectation gives status 1, and is recorded as it is.
baseline: $(VENV)/.base
	$(EVERY_METHOD) --save-baseline problems/baseline.jsonl || test $$? = 1

wheel-check: $(VENV)/.base
	$(BIN)/python .ci/check_install.py wheel

floors: $(VENV)/.base
	$(BIN)/python .ci/check_floors.py

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(BENCH)

clean:
	rm -rf $(VENV) build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $(VENV)/.base $@
