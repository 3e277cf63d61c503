PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
RUNS := .venv/.runs
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python

.PHONY: setup demo test lint docs lock clean

setup: $(READY)

# Fractio and what it needs to run, without the extras and the test tools.
$(RUNS): pyproject.toml requirements.lock
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(INSTALL) -c requirements.lock -e .
	touch $@

$(READY): $(RUNS)
	$(INSTALL) --compile-bytecode -r requirements.lock -e .
	touch $@

# Python keeps the bytecode of what the demo imports, which is quicker than making it for every package.
demo: $(RUNS)
	PYTHONDONTWRITEBYTECODE= $(BIN)/fractio demo

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/python -m validators.manual > docs/rules.md
	$(BIN)/python -m connector.config.reference docs/configuration.md

lock: $(READY)
	$(BIN)/uv pip compile --quiet --universal --all-extras --no-header --no-annotate \
		--python-version 3.11 pyproject.toml -o requirements.lock

clean:
	find connector engine validators -name __pycache__ -type d -prune -exec rm -r {} +
