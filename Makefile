PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint figures

demo: .venv/.demo
	$(BIN)/noisychannel demo --out demo

test: .venv/.dev
	$(BIN)/pytest -n 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# DATA is a folder of data sets; docs/figures.md describes it.
figures: .venv/.benchmarks
	$(BIN)/python benchmarks/figures.py $(DATA)

$(BIN)/python:
	$(PYTHON) -m venv .venv

# One stamp for each extra in pyproject.toml.
.venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --constraint constraints.txt --editable ".[$*]"
	touch $@
