# Needs only Python 3.11 or later and make: uv is installed into .tools, the project into .venv.
PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin
# pytest keeps the test files that it has rewritten only if it may write bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: up test test-system compiled coverage test-images test-containers lint docs dev pins record-release

up: .venv/.base
	$(BIN)/droopline up $(ARGS)

# With COVERAGE=1 the tests also record the branches that they take, for `make coverage`.
PYTEST := $(BIN)/$(if $(COVERAGE),coverage run -m )pytest --dist loadgroup
SHORT_LIVE_RUN := tests/system/release/test_stored_summaries.py
QUICK := $(filter-out tests/system/ tests/deployment/ %/__pycache__/,$(wildcard tests/*/)) $(wildcard tests/test_*.py)

test: compiled
	$(PYTEST) --numprocesses 2 $(SHORT_LIVE_RUN) $(QUICK) $(ARGS)

# These spend a part of their time waiting, so three workers fill two cores.
test-system: compiled
	$(PYTEST) --numprocesses 3 tests/system --ignore $(SHORT_LIVE_RUN) $(ARGS)

# Compiles once what every process of the tests would otherwise compile for itself.
compiled: dev
	$(BIN)/python -m compileall -q agents cli core proto services simulator
	$(BIN)/python -m tests.support.compiling >/dev/null

# Reports on the tests that have recorded since the last report, and fails under the floor.
coverage: dev
	$(BIN)/coverage combine --quiet
	$(BIN)/coverage report

# Optional: test-containers builds whatever this has not.
test-images: dev
	$(BIN)/python -m tests.support.stack

test-containers: dev
	$(BIN)/pytest tests/deployment $(ARGS)

lint: dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo
	$(BIN)/buf lint proto
	$(BIN)/buf breaking proto --against proto/released.binpb
	$(BIN)/python scripts/generate_proto.py --check
	$(BIN)/python scripts/generate_asyncapi.py --check
	$(BIN)/python scripts/generate_reference.py --check

# Builds the manual into site/. A broken link, anchor or formula fails, as does an unlisted page.
docs: dev
	$(BIN)/mkdocs build $(ARGS)

dev: .venv/.dev

# Rewrites constraints.txt; ARGS=--upgrade moves to the newest versions.
pins: $(UV)
	$(UV) pip compile pyproject.toml --all-extras --group dev --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file constraints.txt $(ARGS)

# At a release: the messages, names, numbers and files that every later change must keep.
record-release: dev
	$(BIN)/python scripts/record_release.py
	$(BIN)/buf build proto --exclude-source-info --output proto/released.binpb

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet uv

$(BIN)/python: | $(UV)
	$(UV) venv --quiet --python $(PYTHON) .venv

.venv/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(UV) pip install --python $(BIN)/python --compile-bytecode -c constraints.txt -e .
	touch $@

# CI compiles only the modules that it imports, which are a small part of them.
.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(UV) pip install --python $(BIN)/python $(if $(CI),,--compile-bytecode) -c constraints.txt -e '.[all]' --group dev
	touch $@ .venv/.base
