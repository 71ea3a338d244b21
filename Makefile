PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-samplers lint validate

run: .venv/installed
	$(BIN)/slr fit naic:ppauto --model dependent-gamma --outcomes --out runs/dependent-gamma > /dev/null
	$(BIN)/slr fit naic:ppauto --model auto --outcomes --out runs/auto > /dev/null
	@$(BIN)/python examples/side_by_side.py runs/dependent-gamma runs/auto

test: lint
	$(BIN)/pytest -q -rs -n 2 --dist loadfile

test-samplers: .venv/installed-test
	$(BIN)/pytest -q -n 2 --dist loadfile -m sampler

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: .venv/installed-test
	$(BIN)/pytest -q -n 2 --dist loadfile -m validate

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit("SLR needs Python 3.11 or later: set PYTHON" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[$*]'
	touch $@ .venv/installed
