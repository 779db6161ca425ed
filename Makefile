PYTHON ?= python3
BIN := .venv/bin
# Most of torch is never imported, so pip compiles nothing, and Python keeps what it does import.
unexport PYTHONDONTWRITEBYTECODE
PIP_INSTALL := $(BIN)/python -m pip install --no-compile --constraint constraints.txt
UV_INSTALL := $(BIN)/uv pip install --python $(BIN)/python --constraint constraints.txt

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

# uv installs several times faster than pip, but reads none of pip's settings. So torch, for which
# they often choose a build, comes from pip, and so does what uv would have to build.
$(BIN)/uv: constraints.txt | $(BIN)/python
	$(PIP_INSTALL) --no-deps antlr4-python3-runtime torch uv
	touch $@

.venv/.dev: .venv/.levenshtein
.venv/.levenshtein: $(BIN)/uv
	$(PIP_INSTALL) weighted-levenshtein
	touch $@

# One stamp for each extra in pyproject.toml. pip takes over if uv cannot reach an index.
.venv/.%: pyproject.toml $(BIN)/uv
	$(UV_INSTALL) --editable ".[$*]" || $(PIP_INSTALL) --editable ".[$*]"
	touch $@
