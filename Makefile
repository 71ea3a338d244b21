PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-samplers test-arviz lint validate gpu-budgets

run: .venv/installed
	$(BIN)/slr fit naic:ppauto --model dependent-gamma --outcomes --out runs/dependent-gamma > /dev/null
	$(BIN)/slr fit naic:ppauto --model auto --outcomes --out runs/auto > /dev/null
	@$(BIN)/python examples/side_by_side.py runs/dependent-gamma runs/auto

test: lint
	$(BIN)/pytest -q -rs -n 2 --dist loadfile

test-samplers: .venv/installed-test
	$(BIN)/pytest -q -n 2 --dist loadfile -m 'sampler or essential'

# ArviZ 1 needs Python 3.12 or later, so this has an environment of its own: make test-arviz PYTHON=python3.12
test-arviz:
	$(PYTHON) -m venv .venv/arviz
	.venv/arviz/bin/pip install --quiet --disable-pip-version-check --no-compile -e . 'arviz>=1' pytest
	.venv/arviz/bin/pytest -q tests/research/test_arviz.py

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: .venv/installed-test
	$(BIN)/pytest -q -n 2 --dist loadfile -m validate

# Compiles for an A100, so it needs the cuda12 extra (6 GB) but no GPU.
gpu-budgets: .venv/installed-cuda12
	@failed=0; for model in dependent-gamma auto 'auto --set pool=none' tweedie dirichlet lognormal csr \
		mack odp-bootstrap glm bornhuetter-ferguson cape-cod clark; do \
		$(BIN)/python -m benchmarks.gpu_programs naic:all --check --model $$model || failed=1; \
	done; exit $$failed

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit("SLR needs Python 3.11 or later: set PYTHON" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[$*]'
	touch $@ .venv/installed
