PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test docs benchmark clean

run: .venv/.run
	mkdir -p results
	$(BIN)/ergopulse init qubit > results/qubit.toml
	$(BIN)/ergopulse optimize results/qubit.toml -o results/qubit --overwrite

test: .venv/.dev docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2

docs: .venv/.dev
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir site/.doctrees docs site

benchmark: .venv/.run
	$(BIN)/python benchmarks/speed.py

clean:
	rm -rf .venv results site benchmarks/.environments

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
