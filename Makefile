# Each target makes the virtual environment first. A C compiler is needed, for the kernels.
PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
BUILD := pyproject.toml setup.py $(foreach kind,pyx pxd h,$(wildcard ooc_ilu/kernels/*.$(kind) ooc_ilu/em/kernels/*.$(kind)))

PETSC4PY ?= $(firstword $(wildcard /usr/lib/petscdir/*/*-complex/lib/python3/dist-packages))

# pip's build environment lasts a minute, so its SciPy is not worth compiling to bytecode. Ours is.
INSTALL := PIP_COMPILE=0 $(BIN)/python -m pip install --quiet --compile --editable
WHEEL_TESTS := numerics/test_kernels.py numerics/test_packing.py em/test_integrals.py promises/test_format.py

.PHONY: demo test test-petsc lint docs commands wheel test-wheel

demo: $(VENV)/installed
	$(BIN)/ooc-ilu demo

# The tests start many interpreters. Where those may not write bytecode, each would compile the package again.
test: $(VENV)/installed-dev
	$(BIN)/python -m compileall -q ooc_ilu
	$(BIN)/python -m pytest --numprocesses 2 --dist worksteal

# Debian's petsc4py is built for NumPy 1, so that goes on the path before the environment's own.
test-petsc: $(VENV)/installed-dev $(VENV)/numpy-1
	PYTHONPATH=$(VENV)/numpy-1:$(PETSC4PY) $(BIN)/python -c "from petsc4py import PETSc"
	PYTHONPATH=$(VENV)/numpy-1:$(PETSC4PY) $(BIN)/python -m pytest tests/neighbours/test_petsc.py

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/installed-dev
	$(BIN)/mkdocs build --strict

commands: $(VENV)/installed
	$(BIN)/python docs/commands.py

wheel: | $(BIN)/python
	$(BIN)/python -m pip install --quiet build auditwheel patchelf abi3audit
	rm -rf build/plain dist/*.whl
	$(BIN)/python -m build --outdir build/plain
	PATH=$(BIN):$$PATH auditwheel repair --strip --wheel-dir dist build/plain/*.whl
	$(BIN)/abi3audit --strict --summary dist/*.whl

# On the newest Python here, and in a folder from which the clone's package cannot be imported.
test-wheel: wheel
	newest=$$($(BIN)/python .ci/newest_python.py) && "$$newest" -m venv --clear build/newest
	build/newest/bin/python -m pip install --quiet dist/*.whl
	cd build/newest && bin/python --version && bin/ooc-ilu demo
	build/newest/bin/python -m pip install --quiet pytest hypothesis scikit-fem
	cd build/newest && bin/python -m pytest $(addprefix ../../tests/,$(WHEEL_TESTS))

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/numpy-1: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-deps --target $@ "numpy<2"

$(VENV)/installed: $(BUILD) | $(BIN)/python
	$(INSTALL) .
	touch $@

# s3fs pins botocore. Left to itself, pip would try one boto3 after another for many minutes to match it.
$(VENV)/installed-dev: $(BUILD) | $(BIN)/python
	$(BIN)/python -m pip install --quiet s3fs
	$(BIN)/python -m pip install --quiet "boto3<=$$($(BIN)/python -c 'import botocore; print(botocore.__version__)')" "moto[s3]" flask flask-cors
	$(INSTALL) ".[dev]"
	touch $@ $(VENV)/installed
