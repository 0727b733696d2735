# Every target sets up what it needs, in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n auto --dist loadfile

.PHONY: demo docs test test-slow lint check-wheel check-lowest

demo: $(VENV)/.base
	$(BIN)/dmopipe demo demo

# The manual, as site/index.html. A broken link or any other warning fails.
docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

test: $(VENV)/.test
	$(PYTEST)

# Real servers, worker processes, notebooks and a browser. Needs chromium and npm on PATH.
test-slow: $(VENV)/.dev $(VENV)/.azurite
	$(PYTEST) -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The demo, from a wheel installed far from the checkout.
check-wheel: $(VENV)/.dev
	set -e; away=$$(mktemp -d); trap 'rm -rf "$$away"' EXIT; \
	$(BIN)/python -m build --wheel --outdir "$$away" .; \
	$(PYTHON) -m venv "$$away/venv"; \
	"$$away/venv/bin/pip" install --quiet "$$away"/*.whl; \
	test -f "$$away"/venv/lib/*/site-packages/dmopipe/py.typed; \
	cd "$$away"; venv/bin/dmopipe demo; test -s demo/demo.png

# A small job on the lowest versions that pyproject.toml allows.
check-lowest:
	PYTHON=$(PYTHON) .ci/lowest

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# Azure's emulator. It needs none of its packages' install scripts.
$(VENV)/.azurite: | $(BIN)/pip
	mkdir -p $(VENV)/azurite
	cd $(VENV)/azurite && echo '{}' > package.json && \
	npm install --prefer-offline --ignore-scripts --no-audit --no-fund --loglevel=error azurite@3.37.0
	touch $@

$(VENV)/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.docs $(VENV)/.test $(VENV)/.dev: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
