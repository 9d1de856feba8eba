# Each target sets up what it needs in .venv, at the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test hil bench soak pins
.PRECIOUS: .venv/%.installed

demo: .venv/lab.installed
	$(BIN)/phasoredge-lab demo

test: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -q -n auto --dist loadfile

hil: .venv/lab.installed
	$(BIN)/phasoredge-lab run --all

bench: .venv/bench.installed
	$(BIN)/python -m benchmarks.speed

soak: .venv/lab.installed
	$(BIN)/python benchmarks/soak.py replay
	$(BIN)/python benchmarks/soak.py live

# Moves every pin to the newest release that fits.
pins:
	$(PYTHON) -m venv --clear .venv
	$(BIN)/pip install --quiet --editable '.[dev,bench]'
	$(BIN)/pip list --format freeze --exclude phasoredge --exclude pip --exclude setuptools > constraints.txt

.venv/%.installed: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[$*]'
	$(BIN)/python -m compileall -q appliance drivers sim_pmu
	touch $@
