# Every target sets up what it needs in .venv.
BOOTSTRAP ?= python3
VENV ?= .venv
PYTHON := $(VENV)/bin/python
READY := $(VENV)/.ready
DEV_READY := $(VENV)/.ready-dev

.PHONY: demo test lint bench clean

demo: $(READY)
	$(PYTHON) -m scanweld demo demo

# PDAL is found on PATH or where .ci/install-pdal puts it. Tests of a host that is missing are skipped.
test: export OPENBLAS_NUM_THREADS = 1
test: $(DEV_READY)
	PATH="$$PATH:$${SCANWELD_HOSTS:-$$HOME/.cache/scanweld-hosts}/bin" $(PYTHON) -m pytest -n auto --dist loadfile $(TESTS)

lint: $(DEV_READY)
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy

# Open3D needs libGL and libusb. The QGIS benchmark needs QGIS.
bench: $(DEV_READY)
	$(PYTHON) -m pip install --quiet --editable ".[bench]"
	for name in speed accuracy markings verdict papers align anywhere in_qgis; do $(PYTHON) benchmarks/$$name.py || exit; done

clean:
	rm -rf $(VENV) build dist demo

$(READY): pyproject.toml
	test -x $(PYTHON) || $(BOOTSTRAP) -m venv $(VENV)
	$(PYTHON) -m pip install --quiet --editable .
	touch $@

$(DEV_READY): $(READY)
	$(PYTHON) -m pip install --quiet --editable ".[dev]"
	touch $@

.PHONY: cloudcompare-zip
cloudcompare-zip:
	$(BOOTSTRAP) cloudcompare_plugin/build_zip.py

.PHONY: qgis-zip test-qgis-3.22 test-qgis-3.44

qgis-zip: $(READY)
	$(PYTHON) qgis_plugin/build_zip.py

# Each installs its QGIS first, which takes Debian and root.
test-qgis-3.22 test-qgis-3.44: test-qgis-%: $(DEV_READY)
	.ci/install-qgis $*
	SCANWELD_QGIS=$* PATH="$$PATH:$$(.ci/install-pdal)" $(PYTHON) -m pytest tests/qgis
