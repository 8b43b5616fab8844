PYTHON ?= python3
BIN := .venv/bin
# Debian packages that the tests use as outside checks, and a program out of each.
PACKAGES := rtklib mosquitto curl openssl chromium chromium-driver
PROGRAMS := rnx2rtkp mosquitto curl openssl chromium chromedriver

.PHONY: demo quick test lint bench programs

demo: .venv/installed
	$(BIN)/rtserver demo

quick: .venv/tested
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

test: lint programs
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/tested
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/tested programs
	$(BIN)/python -m benchmarks

programs:
	@for program in $(PROGRAMS); do PATH="$$PATH:/usr/sbin" command -v $$program >/dev/null || missing=1; done; \
	if [ -z "$$missing" ]; then :; \
	elif command -v apt-get >/dev/null; then \
		sudo=$$([ "$$(id -u)" = 0 ] || echo sudo); \
		$$sudo apt-get update -qq && $$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $(PACKAGES); \
	else echo "Install these to run every test: $(PACKAGES)"; fi

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

.venv/tested: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e '.[test]'
	touch $@
