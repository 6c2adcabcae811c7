# `make book` and `make test` each set up all that they need.

PYTHON ?= $(shell python3.11 -c 'print("python3.11")' 2>/dev/null || echo python3)
# Names the interpreter, so that another PYTHON gets new environments.
MADE_BY := made-by-$(shell $(PYTHON) -c 'import sys, zlib; print(zlib.crc32((sys.base_prefix + sys.version).encode()))')
BOOK := .venv-book/bin
FULL := .venv/bin
# JupyterLab uses the environment with tsai if there is one, and else the small one.
LAB := $(if $(wildcard .venv/installed),.venv,.venv-book)
# A file's tests, or a notebook's cells, stay together in one worker. WORKERS=0 uses none.
WORKERS ?= auto
PYTEST := OMP_NUM_THREADS=1 $(FULL)/pytest -n $(WORKERS) --maxprocesses 4 --dist loadscope

ifneq ($(wildcard ../shared/data),)
export DPLQR_DATA ?= $(abspath ../shared/data)
endif
ifneq ($(wildcard ../shared/grid/scenario.toml),)
export DPLQR_GRID ?= $(abspath ../shared/grid/scenario.toml)
endif
# The matrices are small, and a second BLAS thread only competes for a core.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: book test quick lab lint bench train frontier grids notebooks pins clean

book: .venv-book/installed
	$(BOOK)/python -m tools.build_book

test: .venv/installed
	$(FULL)/python -m tools.install_chromium
	$(PYTEST) --nbval --nbval-current-env --nbval-sanitize-with book/nbval.cfg book tests

quick: .venv/installed
	$(FULL)/ruff check .
	$(PYTEST) -q -m "not slow"

lab: $(LAB)/installed
	$(LAB)/bin/python -m tools.lab
	$(LAB)/bin/python -m tools.lab.serve notebooks $(FLAGS)

lint: .venv/installed
	$(FULL)/ruff check .
	$(FULL)/ruff format --check .
	$(FULL)/mypy

bench: .venv/installed
	$(FULL)/python -m benchmarks.run

train: .venv/installed
	$(FULL)/python -m tools.train
	$(FULL)/python -m tools.frontier

frontier: .venv/installed
	$(FULL)/python -m tools.frontier

grids: .venv/installed
	$(FULL)/python -m tools.grid_study.customers
	$(FULL)/python -m tools.grid_study
	$(FULL)/python -m tools.buyer_study
	$(FULL)/python -m tools.vendor_study

notebooks: .venv/installed
	$(FULL)/python -m tools.refresh_notebooks $(CHAPTERS)

pins: .venv/installed
	$(FULL)/python -m tools.pins $(FLAGS)

clean:
	rm -rf _build

.venv/$(MADE_BY) .venv-book/$(MADE_BY):
	$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 15) or sys.exit("The pinned packages need Python 3.11, 3.12, 3.13 or 3.14; name one, as in PYTHON=python3.12")'
	$(PYTHON) -m venv --clear $(@D)
	touch $@

.venv-book/installed: EXTRA = book
.venv/installed: EXTRA = test
.venv/installed .venv-book/installed: %/installed: %/$(MADE_BY) pyproject.toml constraints.txt
	$*/bin/python -m pip install --quiet --upgrade 'pip>=25'
	$*/bin/python -m pip install --quiet -c constraints.txt -e '.[$(EXTRA)]'
	touch $@
