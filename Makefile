PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint docs bench build/src

demo: $(VENV)/.fast
	$(BIN)/python examples/event_triggered_loop.py
	$(BIN)/python examples/tracker.py
	$(BIN)/python examples/compiled_servo.py

test: $(VENV)/.dev
	$(BIN)/python -m pytest -q -n auto

lint: $(VENV)/.dev build/src
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p flowjump
	PYTHONPATH=build/src $(BIN)/lint-imports --no-cache

docs: $(VENV)/.dev build/src
	$(BIN)/mkdocs build --strict

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run.py

# mypy, import-linter and mkdocs read the source under the name that it installs as.
build/src:
	@mkdir -p $@/flowjump
	@ln -sfn ../../../api/__init__.py ../../../blocks ../../../systems $@/flowjump/

# With build/src on the path, a script beside a clone named flowjump imports the package and
# not that folder.
$(BIN)/python: | build/src
	$(PYTHON) -m venv $(VENV)
	@echo "$(CURDIR)/build/src" > "$$($@ -c 'import site; print(site.getsitepackages()[0])')/flowjump.pth"

$(VENV)/.fast $(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	@touch $@
