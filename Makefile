PYTHON ?= python3
DEV := .venv/bin
DEMO := .venv-demo/bin
LOWEST := .venv-lowest/bin
PYTEST_FLAGS ?= -q -n 2 --dist worksteal
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo test test-long test-lowest collect lint wheel-check record-samplers

demo: .venv-demo/installed
	$(DEMO)/dpcheck das validate --seed 1 --out out/demo --force

test: .venv/installed
	$(ONE_THREAD) $(DEV)/pytest $(PYTEST_FLAGS)

test-long: .venv/installed
	$(ONE_THREAD) $(DEV)/pytest $(PYTEST_FLAGS) -m long

test-lowest: .venv-lowest/installed
	$(ONE_THREAD) $(LOWEST)/pytest $(PYTEST_FLAGS)

# Imports the tests once, so that their processes find the libraries compiled.
collect: .venv/installed
	$(DEV)/pytest --collect-only -q >.venv/collected.txt || { cat .venv/collected.txt; false; }

lint: .venv/installed
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	$(DEV)/lint-imports

wheel-check:
	bash .ci/check-wheel $(PYTHON)

record-samplers: .venv/installed
	$(DEV)/python -c 'from extract.library import record_this_version as record; record()'

PINS = cat constraints.txt
.venv/installed .venv-lowest/installed: EXTRAS := [dev]
.venv-lowest/installed: PINS = $(PYTHON) .ci/lowest.py
%/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "DPCheck needs Python 3.11 or later: make PYTHON=/path/to/python")'
	mkdir -p $*
	$(PINS) >$*/pins.txt
	bash .ci/install $(PYTHON) $* -c $*/pins.txt -e '.$(EXTRAS)'
	touch $@
