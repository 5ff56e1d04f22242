PYTHON ?= python3
BIN := .venv/bin
# uv installs no bytecode, and without any each process spends seconds on its imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick lint install bench-install bench-features bench-check extras-check image-check pins

demo: install
	$(BIN)/driftline demo

test: install
	$(BIN)/pytest -n 3 --dist loadfile --durations 15

quick: install
	$(BIN)/pytest -n 2 -m "not kafka and not slow"

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/python -m tests.checks.structure

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Driftline needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --constraint constraints.txt --editable '.[dev]'
	$(BIN)/python -m compileall -q detectors pipeline producers
	$(BIN)/python deploy/compile_kernels.py
	touch $@

# The peers pin older versions of what we share with them, so their pins are overridden.
bench-install: install
	$(BIN)/uv pip install --quiet --python $(BIN)/python --override constraints.txt --override benchmarks/overrides.txt \
		--editable '.[dev,bench]'

# Evidently does not import with pandas 3, so it has an environment of its own.
bench-features: install
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python .venv/evidently
	$(BIN)/uv pip install --quiet --python .venv/evidently/bin/python --editable . evidently==0.7.23 'pandas<3'
	.venv/evidently/bin/python -m benchmarks.feature_drift --write

bench-check: bench-install
	$(BIN)/python -m tests.checks.peers

# Each extra at the lowest versions that pyproject.toml allows.
extras-check: install
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip install --quiet --python .venv/lowest/bin/python --resolution lowest-direct --editable '.[formats,msk]'
	$(BIN)/uv pip freeze --quiet --python .venv/lowest/bin/python --exclude-editable >.venv/lowest/pins.txt
	$(BIN)/uv pip install --quiet --python .venv/lowest/bin/python --constraint .venv/lowest/pins.txt \
		hypothesis jsonschema openpyxl opentelemetry-exporter-otlp-proto-common opentelemetry-sdk==1.35.0 \
		pandas pytest pytest-timeout
	.venv/lowest/bin/python -c 'import aws_msk_iam_sasl_signer'
	.venv/lowest/bin/pytest -q tests/producers/read/test_registry.py tests/producers/read/formats/test_binary_tables.py \
		tests/producers/read/formats/test_metrics.py

image-check: install
	deploy/check_image.sh $(BIN)/python

pins:
	$(BIN)/uv pip compile --quiet --no-header --no-annotate --upgrade --extra dev --output-file constraints.txt pyproject.toml
	$(BIN)/python deploy/pin_jars.py
