PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
COURSE := _build/html/downloads/overdisp-course.zip
SOURCES := $(shell find _config.yml book casestudies data overdisp_core -type f ! -name "*.pyc")
STATISTICS := $(addprefix tests/,design models methods solver result inference) overdisp_core

.PHONY: book pdf student lab test quick lint bench calibrate clean

book: .venv/.has-book
	$(BIN)/overdisp book

pdf: .venv/.has-book
	$(BIN)/overdisp book --pdf

student: .venv/.has-book
	$(BIN)/overdisp book --student --pdf

# The notebooks are kept outside _build, so that `make clean` spares a reader's work.
lab: $(COURSE) .venv/.has-lab
	$(BIN)/python -m overdisp_core.tools.publishing.lab $(COURSE) notebooks
	PATH="$(abspath $(BIN)):$$PATH" jupyter lab notebooks

$(COURSE): $(SOURCES) | .venv/.has-book
	$(BIN)/overdisp book

# Whole files go to one worker, so that the tests of the book share one run of its notebooks.
test: lint
	$(BIN)/python -m pytest -n 2 --dist loadfile

# With tests/no_kernel on the path, a test that tries to start a kernel fails.
quick: lint
	PYTHONPATH="$(abspath tests/no_kernel)" OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 \
		-m "not (slow or kernel or book)" $(STATISTICS)

.PHONY: independent
independent: .venv/.has-book
	cd tests && ../$(BIN)/python -m independent

lint: .venv/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.has-bench
	$(BIN)/python tests/benchmarks/run.py

calibrate: .venv/.has-files
	$(BIN)/python tests/benchmarks/calibrate.py

clean:
	rm -rf _build

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e ".[files,$*]"
	touch $@
