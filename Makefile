PYTHON ?= python3
VENV ?= .venv
EXTRA ?= dev
CONSTRAINTS ?= constraints.txt
LONG_TESTS ?= nuts or slow
BIN := $(VENV)/bin
# Tests and workers share the cores, so BLAS must not spread over them too.
export OMP_NUM_THREADS ?= 1

.PHONY: demo test test-all test-long manual lint docs wheel-check benchmark validate

demo: $(VENV)/runnable
	$(BIN)/bayesmort demo

test: $(VENV)/installed
	$(BIN)/pytest -n auto -m "not (nuts or slow or manual)" $(PYTEST_ARGS)

test-all: test test-long

# Tests that share a compiled model stay in one process, file by file.
test-long: $(VENV)/installed
	$(BIN)/pytest -n auto --dist loadfile -m "$(LONG_TESTS)" $(PYTEST_ARGS)

manual: $(VENV)/installed
	$(BIN)/pytest -n auto -m manual tests/manual $(PYTEST_ARGS)

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed
	$(BIN)/mkdocs build --strict

wheel-check: $(VENV)/installed
	bash .ci/wheel-check $(BIN)/python

benchmark: $(VENV)/installed
	$(BIN)/python benchmarks/speed.py

validate: $(VENV)/installed
	$(BIN)/python benchmarks/validation

# The package alone, which is all that the demo needs.
$(VENV)/runnable: pyproject.toml constraints.txt
	$(call install,.)

$(VENV)/installed: pyproject.toml constraints.txt
	$(call install,.[$(EXTRA)])
	@touch $(VENV)/runnable

define install
@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.12")'
$(PYTHON) -m venv $(VENV)
$(BIN)/python -m pip install --quiet --constraint $(CONSTRAINTS) --editable "$(1)"
@touch $@
endef
