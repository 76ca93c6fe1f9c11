PYTHON ?= $(shell command -v python3.11 || command -v python3)
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
BIOME := npx --yes @biomejs/biome@2.6.11

.PHONY: run test quick soak test-lowest check-platforms lint bench bench-national bench-deformation

run: .venv/.run
	$(BIN)/datumgrid build

test: .venv/.dev
	$(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

quick: .venv/.dev
	$(BIN)/pytest --numprocesses 2 -m "not slow"

soak: .venv/.dev
	$(BIN)/pytest -s tests/flows/soak.py

# The oldest version of each dependency that pyproject.toml allows, with the newest of what those need in turn.
test-lowest: .venv/.dev
	$(PYTHON) -m venv --clear .venv/lowest
	$(BIN)/python -m tests.lowest_versions > .venv/lowest/pins.txt
	.venv/lowest/bin/python -m pip install --quiet --constraint .venv/lowest/pins.txt --editable ".[dev,dask,gis,s3]"
	.venv/lowest/bin/pytest --numprocesses 2 --dist loadfile -m "not outside"

# Whether every pin has a wheel for Windows and for both kinds of Mac.
check-platforms: .venv/.dev
	for platform in win_amd64 macosx_14_0_arm64 macosx_14_0_x86_64; do \
		$(BIN)/python -m pip download --quiet --platform $$platform --only-binary :all: --python-version 3.11 \
			--constraint constraints.txt --dest .venv/wheels ".[dask,gis,s3]" || exit 1; \
	done
	rm -rf .venv/wheels

# mypy and import-linter cannot follow the mapping of flows/ and tasks/, so they check a copy laid out as installed.
lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIOME) check
	rm -rf .venv/staged && mkdir .venv/staged
	cp -R datumgrid .venv/staged/ && cp -R flows tasks .venv/staged/datumgrid/
	cd .venv/staged && ../bin/lint-imports ../../pyproject.toml --no-cache --no-logo
	cd .venv/staged && ../bin/mypy --config-file ../../pyproject.toml --cache-dir ../mypy-cache datumgrid

bench: .venv/.bench
	$(BIN)/python -m benchmarks

bench-national: .venv/.bench
	$(BIN)/python -m benchmarks.national

bench-deformation: .venv/.bench
	$(BIN)/python -m benchmarks.deformation

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing datumgrid into .venv; the first time takes a minute or two."
	$(INSTALL) --editable ".[gis]"
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[dev,dask,gis,s3]"
	touch $@ .venv/.run

.venv/.bench: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable ".[bench,gis]"
	touch $@ .venv/.run
