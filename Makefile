PYTHON ?= python3
KAFKA_PORT ?= 9092
SEEDS ?= 10
LOWEST_VENV ?= build/lowest
BIN := .venv/bin

.PHONY: demo demo-kafka kafka test test-quick test-lowest lint soak fuzz dashboard
.PHONY: bench-workbench
.PHONY: bench-modes
.PHONY: bench-accuracy bench-cost bench-paper bench-speed bench-kafka bench-trust bench-instruments
.PHONY: bench-operators

demo: .venv/base
	$(BIN)/frscn demo

demo-kafka: .venv/base
	$(BIN)/python -m tests.support.kafka_demo

kafka: .venv/base
	@exec $(BIN)/python -m tests.support.broker $(KAFKA_PORT)

test: .venv/dev
	$(BIN)/pytest -n 2 --dist loadfile

test-quick: .venv/dev
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

# Installs every time, so that the environment follows the bounds and this checkout.
test-lowest: | $(LOWEST_VENV)/bin/python
	$(LOWEST_VENV)/bin/python tests/support/lowest_versions.py > $(LOWEST_VENV)/constraints.txt
	$(LOWEST_VENV)/bin/python -m pip install --quiet --disable-pip-version-check \
		--constraint $(LOWEST_VENV)/constraints.txt --editable '.[dev]'
	$(LOWEST_VENV)/bin/pytest -m "not slow"

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

soak: .venv/dev
	FRSCN_KILLS=50 $(BIN)/pytest tests/daemon/test_exactly_once.py
	FRSCN_FAULTS=200 $(BIN)/pytest -s tests/daemon/test_soak.py
	FRSCN_BROKER_KILLS=20 $(BIN)/pytest tests/daemon/test_three_brokers.py
	FRSCN_BROKERS=3 $(BIN)/pytest tests/daemon/test_exactly_once.py
	FRSCN_BROKERS=3 FRSCN_FAULTS=100 $(BIN)/pytest -s tests/daemon/test_soak.py

fuzz: .venv/dev
	$(BIN)/python -m tests.fuzz $(ARGS)

dashboard: .venv/dev
	$(BIN)/python docker/grafana/build_dashboard.py

bench-accuracy: .venv/dev
	$(BIN)/python -m benchmarks.accuracy
	$(BIN)/python -m benchmarks.plant
	$(BIN)/python -m benchmarks.cold_start

bench-cost: .venv/dev
	$(BIN)/python -m benchmarks.cost
	$(BIN)/python -m benchmarks.rows

bench-paper: .venv/base
	$(BIN)/python -m benchmarks.paper --seeds $(SEEDS)

bench-speed: .venv/bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.scale
	$(BIN)/python -m benchmarks.peers

bench-kafka: .venv/bench
	$(BIN)/python -m benchmarks.streaming
	$(BIN)/python -m benchmarks.fleet

bench-trust: .venv/base
	$(BIN)/python -m benchmarks.trust

bench-workbench: .venv/dev
	$(BIN)/python -m benchmarks.workbench

bench-modes: .venv/base
	$(BIN)/python -m benchmarks.modes

bench-instruments: .venv/base
	$(BIN)/python -m benchmarks.instruments $(ARGS)

bench-operators: .venv/base
	$(BIN)/python -m benchmarks.operators
	$(BIN)/python -m benchmarks.gains

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(LOWEST_VENV)/bin/python:
	$(PYTHON) -m venv $(LOWEST_VENV)

.venv/base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/dev .venv/bench .venv/kerberos: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$(@F)]'
	@touch $@ .venv/base
