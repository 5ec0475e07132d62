PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n auto

# The tests start many processes, each of which would compile JAX's sources again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all lint check docs benchmark

demo: $(VENV)/installed
	$(BIN)/jaxmarkup demo

test: $(VENV)/installed-dev
	$(PYTEST) -m "not slow"

test-all: $(VENV)/installed-dev
	$(PYTEST)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check: lint
	$(BIN)/pytest -q -n 2 tests/data tests/analysis/test_description.py tests/cli/test_help.py \
		tests/economics/test_technology.py tests/models/test_acf_references.py

docs: $(VENV)/installed-dev
	$(BIN)/mkdocs build --quiet

benchmark: $(VENV)/installed
	$(BIN)/python -m benchmarks.bootstrap_speed

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet -e .
	touch $@

# uv installs these in a tenth of pip's time, but does not read pip's settings.
$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python -e '.[dev]' \
		|| $(BIN)/pip install --quiet -e '.[dev]'
	touch $@ $(VENV)/installed
