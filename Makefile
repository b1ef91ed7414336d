# Each target sets up .venv for itself. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs pictures

demo: .venv/.installed
	@$(BIN)/emu demo

test: .venv/.installed-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: .venv/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin
	$(BIN)/lint-imports

# Any warning fails the build, such as a broken link or a page that docs/index.md does not list.
docs: .venv/.installed-docs
	$(BIN)/python -m sphinx -q -E -W -b html -c docs/tools -d build/doctrees docs build/site
	@echo "Open build/site/index.html"

pictures: .venv/.installed-pictures
	$(BIN)/python -m docs.tools.pictures
	$(BIN)/python -m docs.tools.notebook

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

.venv/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	@touch $@ .venv/.installed
