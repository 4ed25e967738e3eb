PYTHON ?= python3
DEV := .venv/bin
DEMO := .venv-demo/bin

.PHONY: demo test lint wheel-check

demo: .venv-demo/installed
	$(DEMO)/dpcheck das validate --seed 1 --out out/demo --force

test: .venv/installed
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(DEV)/pytest -q -n 2 --dist worksteal

lint: .venv/installed
	$(DEV)/ruff check .
	$(DEV)/ruff format --check .
	$(DEV)/mypy
	$(DEV)/lint-imports

wheel-check:
	bash .ci/check-wheel $(PYTHON)

.venv/installed: EXTRAS := [dev]
%/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "DPCheck needs Python 3.11 or later: make PYTHON=/path/to/python")'
	$(PYTHON) -m venv $*
	$*/bin/python -m pip install --quiet --no-compile -c constraints.txt -e '.$(EXTRAS)'
	touch $@
