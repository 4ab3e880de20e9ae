# Each target sets up what it needs in .venv. Only Python 3.11+ and make are required.
# The system's is preferred: it is usually built with profile-guided optimisation, and so quicker.
USABLE := import ensurepip, sys; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell /usr/bin/python3 -c '$(USABLE)' 2>/dev/null && echo /usr/bin/python3 || echo python3)
BIN := .venv/bin

# The arrays are small, and a thread pool in each of several processes only slows them.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1
# glibc would hand freed arrays back to the kernel, only to fault them in again.
export MALLOC_TRIM_THRESHOLD_ := 268435456
export MALLOC_MMAP_THRESHOLD_ := 33554432
export MALLOC_TOP_PAD_ := 16777216
# Without its cache, each process of the tests would compile every module again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test lint bench chaos lowest reference clean

demo: .venv/has-base
	$(BIN)/supertune demo

install: .venv/has-base

test: .venv/has-test
	$(BIN)/pytest -q -n auto $(ARGS)

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# One or more of the others: make bench BENCH="month load"
BENCH ?= optimizers split_step
bench: .venv/has-test .venv/has-bench .venv/has-peers
	@status=0; for name in $(BENCH); do \
		$(BIN)/python -m tests.benchmarks.$$name $(ARGS) || status=1; \
	done; exit $$status

chaos: .venv/has-test
	$(BIN)/python -m tests.chaos $(ARGS)

# Some of the tests, on the lowest versions that pyproject.toml allows.
lowest:
	PYTHON=$(PYTHON) tests/lowest $(ARGS)

# The configuration reference and the JSON Schemas, from the models.
reference: .venv/has-base
	$(BIN)/supertune schema --write docs

clean:
	rm -rf .venv .venv-* build dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "supertune needs Python 3.11 or later; name one with PYTHON=...")'
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.$(if $(filter base,$*),,[$*])'
	@touch $@
