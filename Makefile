PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# Tests start the command some hundred times, and each would compile it again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test interop reproduce campaign bench lint clean generated pictures

run: $(VENV)/.run  ## Serve the demo, or CONFIG=site.yaml
	$(BIN)/phaseref run $(CONFIG)

# Most tests wait on sockets, so there are more workers than cores. xdist would begin with the
# files that have the most tests, and leave the few long waits of tests/bench to the end.
test: $(VENV)/.dev
	$(BIN)/pytest -q -n 5 --dist loadfile --no-loadscope-reorder $(ARGS)

interop: $(VENV)/.dev build/java/Peer.class  ## Java clients, base's acctst, and a browser. Needs a JDK, Maven and Chromium.
	$(BIN)/pytest -q -n 2 --dist loadfile tests/interop $(ARGS)

reproduce: $(VENV)/.run  ## Each paper's experiment over 20 seeds, into docs/results.md
	$(BIN)/python -m benchmarks.reproduce --write

campaign: $(VENV)/.dev  ## Faults and lies at every kind, then a week without any: see docs/protection.md
	$(BIN)/python -m benchmarks.campaign $(ARGS)

bench: $(VENV)/.dev  ## The servers against their peers, then the links. Run it on a quiet machine.
	$(BIN)/pip install -q -e '.[bench]'
	$(BIN)/python -m benchmarks.server
	$(BIN)/python -m benchmarks.server_pva
	$(BIN)/python -m benchmarks.links
	$(BIN)/python -m benchmarks.history
	$(BIN)/python -m benchmarks.instruments
	$(BIN)/python -m benchmarks.web
	$(BIN)/python -m benchmarks.panel_memory

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

generated: $(VENV)/.run  ## Renew opi/, docs/pvs.md and the schema after a template or key changes
	$(BIN)/python -m ioc.config.schema
	$(BIN)/python -m ioc.export.generated

pictures: $(VENV)/.dev  ## Renew docs/images, in about 10 minutes. The web page's need Chromium.
	$(BIN)/python -m docs.images.papers
	$(BIN)/python -m docs.images.panels
	$(BIN)/python -m docs.images.web

clean:
	rm -rf $(VENV) build

build/java/Peer.class: tests/interop/Peer.java tests/interop/pom.xml
	@command -v javac >/dev/null && command -v mvn >/dev/null || \
		{ echo "make interop needs a JDK, 17 or later, and Maven: see .ci/run" >&2; exit 1; }
	rm -rf $(@D)
	mvn -B -q -f tests/interop/pom.xml dependency:copy-dependencies -DoutputDirectory="$(CURDIR)/$(@D)"
	javac -cp '$(@D)/*' -d $(@D) $<

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "phaseref needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install -q --no-compile -e '.[dev]'
	touch $@ $(VENV)/.run
