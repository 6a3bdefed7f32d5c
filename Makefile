PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test benchmark clean

run: .venv/.run
	mkdir -p results
	$(BIN)/ergopulse init qubit > results/qubit.toml
	$(BIN)/ergopulse optimize results/qubit.toml -o results/qubit --overwrite

test: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2

benchmark: .venv/.run
	$(BIN)/python benchmarks/speed.py

clean:
	rm -rf .venv results benchmarks/.environments

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
