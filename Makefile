PYTHON ?= python3
RESULTS ?= results
BIN := .venv/bin
READY := .venv/ready

.PHONY: run test test-slow lint docs install

run: $(READY)
	$(BIN)/sweep run yin2025 --out $(RESULTS)/yin2025.zarr $(RUN_ARGS)
	$(BIN)/sweep table $(RESULTS)/yin2025.zarr --paper 4
	$(BIN)/sweep report $(RESULTS)/yin2025.zarr --out $(RESULTS)/yin2025.html --figures $(RESULTS)/figures

test: $(READY)-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(PYTEST_ARGS)

test-slow: $(READY)-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal --slow -m slow $(PYTEST_ARGS)

lint: $(READY)-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)-dev
	$(BIN)/mkdocs build --quiet --strict

install: $(READY)

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

$(READY)-dev: $(READY)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
