PYTHON ?= python3
BIN := .venv/bin

.PHONY: run quick test docs gallery benchmark vendor-check clean

run: .venv/.run
	mkdir -p results
	$(BIN)/ergopulse init budget > results/budget.toml
	$(BIN)/ergopulse optimize results/budget.toml -o results/budget --overwrite

# A worker that has finished its tests takes over some of the other's.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist worksteal

quick: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(PYTEST) -m "not slow"

test: .venv/.dev docs
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python -m compileall -q src  # or each command in a test might compile it anew
	$(PYTEST)

docs: .venv/.dev
	rm -rf site
	$(BIN)/sphinx-build --quiet --fail-on-warning --doctree-dir site/.doctrees docs site

gallery: .venv/.run
	$(BIN)/python docs/_site/gallery.py $(EXAMPLES)

benchmark: .venv/.run
	$(BIN)/python benchmarks/speed.py

# LabOne Q gets an environment of its own, and needs no instrument.
LABONEQ := benchmarks/.environments/laboneq

vendor-check: .venv/.run $(LABONEQ)/.installed
	mkdir -p results
	$(BIN)/ergopulse init flux > results/flux.toml
	$(BIN)/ergopulse optimize results/flux.toml -o results/flux --overwrite
	$(BIN)/ergopulse export results/flux --sample-rate "2.4 GHz" --granularity 16 --bits 16 \
		-o results/flux.npz --overwrite
	$(LABONEQ)/bin/python checks/with_laboneq.py results/flux.npz results/flux/pulse.csv

$(LABONEQ)/.installed:
	$(PYTHON) -m venv $(LABONEQ)
	$(LABONEQ)/bin/python -m pip install --quiet laboneq==26.7.0
	touch $@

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
