PYTHON ?= python3
BIN := .venv/bin
# Most of torch is never imported, so pip compiles nothing, and Python keeps what it does import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint figures

demo: .venv/.demo
	$(BIN)/noisychannel demo --out demo

test: export PYTHONPATH := $(abspath tests/startup)$(if $(PYTHONPATH),:$(PYTHONPATH))
# Idle threads must not spin on a core that the other test process needs.
test: export OMP_WAIT_POLICY := passive
test: export OPENBLAS_NUM_THREADS := 1
test: .venv/.dev
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# DATA is a folder of data sets; docs/figures.md describes it.
figures: .venv/.benchmarks .venv/.jamspell
	$(BIN)/python benchmarks/figures.py $(DATA)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# JamSpell builds only with this SWIG, which must be on the path. It needs the en_US.utf8 locale.
.venv/.jamspell: .venv/.benchmarks
	$(BIN)/python -m pip install swig==3.0.12 wheel
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m pip install --no-build-isolation jamspell==0.0.12
	touch $@

# One stamp for each extra in pyproject.toml.
.venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --no-compile --constraint constraints.txt --editable ".[$*]"
	touch $@
