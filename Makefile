# Every target installs what it needs into .venv first.
PYTHON ?= $(firstword $(foreach name,python3.11 python3.12 python3.13 python3,$(shell $(name) -c 'import sys; sys.version_info >= (3, 11) and print("$(name)")' 2>/dev/null)) python3)
VENV ?= .venv
BIN = $(VENV)/bin
INSTALL = $(BIN)/pip install --quiet --disable-pip-version-check $(PIP_FLAGS)

# The tests start many processes, and each would compile every module again if it could not keep the bytecode.
PYTEST = PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup
LOWEST = .venv-lowest

.PHONY: demo test quick lowest develop lint bench docs

demo: $(VENV)/installed
	$(BIN)/sensornet run demo --engine ray --out results/demo --overwrite

test: $(VENV)/installed-dev
	$(PYTEST) $(ONLY)

quick: $(VENV)/installed-dev
	$(PYTEST) -m 'not slow' $(ONLY)

# The tests, in an environment of their own, with the lowest version of each library that pyproject.toml allows.
lowest:
	mkdir -p $(LOWEST)
	sed -n '/^dependencies/,/^dev/s/.*"\(.*\)[>~]=\([0-9.]*\)".*/\1==\2/p' pyproject.toml > $(LOWEST)/lowest.txt
	NUMBA_CACHE_DIR=$(abspath $(LOWEST))/kernels $(MAKE) test VENV=$(LOWEST) PIP_FLAGS='$(PIP_FLAGS) -c $(LOWEST)/lowest.txt'

develop: $(VENV)/installed-dev

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p sensornet -p actors
	$(BIN)/lint-imports --no-logo

bench: $(VENV)/installed-dev
	$(INSTALL) -e '.[bench]'
	$(BIN)/python -m tests.benchmarks $(ONLY)

docs: $(VENV)/installed
	$(BIN)/python docs/make_reference.py

$(VENV)/installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(INSTALL) -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(INSTALL) -e '.[dev]'
	touch $@ $(VENV)/installed
