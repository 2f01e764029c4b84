PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# The arrays are small, so threads in BLAS would only compete with the other test processes.
export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test test-slow test-deploy lint bench scoreboard model install

demo: $(VENV)/runnable
	$(BIN)/ceilonet demo

test: install
	$(BIN)/python -m compileall -q ceilonet
	$(BIN)/pytest -n 2 --dist loadgroup -m "not slow"

test-slow: install
	$(BIN)/pytest -n 3 --dist loadgroup -m slow

# This needs root. It boots the units under systemd, and builds and starts the image.
test-deploy: install
	$(BIN)/pytest tests/deploy/booted

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m compileall -q ceilonet
	$(BIN)/python -m benchmarks.day
	$(BIN)/python -m benchmarks.readers
	$(BIN)/python -m benchmarks.live cycle

scoreboard: install
	$(BIN)/python -m benchmarks.science.scoreboard

model: install
	$(BIN)/python -m ceilonet.training

install: $(VENV)/installed

# The demo does without the developers' tools, of which PyTorch alone can take gigabytes.
$(VENV)/runnable: EXTRAS = aviation
$(VENV)/installed: EXTRAS = dev
$(VENV)/runnable $(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@
