# All but check-gpu run in .venv, which they set up. Only Python and a C++20 compiler are needed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
USER_PATH := $(PATH)
export PATH := $(BIN):$(PATH)

CXX_FILES = $(shell find cpp cuda python tests -name '*.[ch]pp' -o -name '*.cu' -o -name '*.cuh' -o -name '*.h')
PACKAGE_FILES = $(shell find cpp python third_party -type f -not -name '*.pyc') CMakeLists.txt pyproject.toml
CONFIGURE = $(BIN)/cmake -S . -G Ninja --log-level=WARNING -DPython_EXECUTABLE=$(BIN)/python
BUILD = $(BIN)/cmake --build
CTEST = $(BIN)/ctest --output-on-failure --no-tests=error --test-dir

.PHONY: demo install test docs wheelhouse check-gpu harness test-cuda test-sanitizers test-threads test-consumer test-packages \
        test-bench test-platforms lab-files fuzz lint format bench bench-gpu gpu-model paper alarms coverage models series processes chains versus clean

PIP_INSTALL = $(BIN)/python -m pip install --quiet --no-build-isolation -Cbuild-dir=build/python .

# Unless the whole package is installed, this builds only the CPU back end that will run here.
demo: $(VENV)/.has-build
	@echo "Building fockfit. The first time takes a minute or two."
	@$(MAKE) --silent --question $(VENV)/.installed || $(PIP_INSTALL) -Ccmake.define.FOCKFIT_NATIVE=ON
	$(BIN)/fockfit demo

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet "pip>=25.1"

# A dependency group of pyproject.toml.
.PRECIOUS: $(VENV)/.has-%
$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --group $*
	@touch $@

# The package is installed from a wheel, as a user's is. build/python is kept, so rebuilds are quick.
install: $(VENV)/.installed
$(VENV)/.installed: $(VENV)/.has-build $(PACKAGE_FILES)
	$(PIP_INSTALL) -Ccmake.define.FOCKFIT_NATIVE=OFF
	@touch $@

# Most Python tests use one core, so two run at once. More would crowd those that use all.
test: install $(VENV)/.has-test
	$(CONFIGURE) -B build/python -DFOCKFIT_TESTS=ON
	$(BUILD) build/python --target fockfit_tests fockfit_release
	$(CTEST) build/python -R cpu --parallel 2
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist worksteal

# The sanitized build has the vector width of AVX-512 on any CPU, so that width always gets run.
SANITIZE = $(CONFIGURE) -DFOCKFIT_TESTS=ON -DCMAKE_BUILD_TYPE=None -DFOCKFIT_CORE_FLAGS=-Og
ADDRESS = -O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all -DFOCKFIT_VECTOR_BYTES=64

test-sanitizers: $(VENV)/.has-build
	$(SANITIZE) -B build/address -DCMAKE_CXX_FLAGS="$(ADDRESS)"
	$(BUILD) build/address --target fockfit_tests
	$(CTEST) build/address -R cpu_baseline

test-threads: $(VENV)/.has-build
	$(SANITIZE) -B build/thread -DCMAKE_CXX_FLAGS="-O1 -g1 -fsanitize=thread"
	$(BUILD) build/thread --target fockfit_tests
	$(CTEST) build/thread -R cpu_baseline

# For a GPU machine without a network. These wheels serve any Python.
wheelhouse: | $(BIN)/python
	$(BIN)/python -m pip download --quiet --only-binary :all: --implementation py --no-deps \
	  --group wheelhouse --dest build/wheelhouse
	rm -rf wheelhouse && mv build/wheelhouse wheelhouse

# It runs in your own Python, and downloads nothing. The further parts are: labs sanitizer.
PARTS ?= conformance python speed
OUT ?= build/check-gpu
check-gpu:
	PATH="$(USER_PATH)" tests/cuda/check.sh "$(PYTHON)" build/gpu "$(OUT)" $(PARTS)

bench-gpu:
	PATH="$(USER_PATH)" tests/cuda/check.sh "$(PYTHON)" build/gpu "$(OUT)" speed labs

# The real back end, as check-gpu builds it but for every architecture, and those of the harness.
BACKENDS = $(abspath build/cuda/lib/fockfit-backends)
CHECK_CUDA = CUDAARCHS="75-real;80-real;90" CMAKE_ARGS=-DFOCKFIT_CUDA_HARNESS=ON \
  tests/cuda/check.sh $(BIN)/python build/cuda build/cuda/logs
harness: install $(VENV)/.has-test $(VENV)/.has-bench $(VENV)/.has-cupy
	$(CHECK_CUDA) build
	$(BUILD) build/cuda --target fockfit_counting

# Status 77 means that there is no GPU.
test-cuda: harness
	$(CHECK_CUDA) conformance || [ $$? = 77 ]
	$(SANITIZE) -B build/address -DCMAKE_CXX_FLAGS="$(ADDRESS)" -DFOCKFIT_CUDA_HARNESS=ON
	$(BUILD) build/address --target fockfit_conformance
	$(CTEST) build/address -R cuda_emulated
	FOCKFIT_TEST_BACKENDS=$(BACKENDS) $(BIN)/python -m pytest tests/cuda

test-consumer: $(VENV)/.has-build
	$(CONFIGURE) -B build/cpp
	$(BUILD) build/cpp
	tests/consumer/run.sh build/cpp $(BIN)/python

test-packages: $(VENV)/.has-build $(VENV)/.has-package
	tests/packages.sh $(BIN)/python

test-bench: install $(VENV)/.has-bench
	$(BIN)/python bench/paper.py --quick --out build/bench-quick
	$(BIN)/python bench/speed.py --quick --out build/bench-quick
	$(BIN)/python bench/labs.py --quick --out build/bench-quick
	$(BIN)/python bench/coverage.py --quick --out build/bench-quick
	$(APART) bench/automatic.py --quick --out build/bench-quick
	$(APART) bench/models.py --quick --out build/bench-quick
	$(APART) bench/series.py --quick --out build/bench-quick
	$(APART) bench/processes.py --quick --out build/bench-quick
	$(BIN)/python bench/sampler.py --quick --out build/bench-quick
	$(BIN)/python bench/estimates.py --quick --out build/bench-quick
	$(BIN)/python bench/published.py --quick --out build/bench-quick
	$(BIN)/python bench/cliffs.py --quick --out build/bench-quick
	$(BIN)/python bench/calibration.py --quick --out build/bench-quick
	$(BIN)/python bench/alarms.py --quick --out build/bench-quick
	$(BIN)/python bench/chain_speed.py --quick --out build/bench-quick
	$(BIN)/python bench/chain_coverage.py --quick --out build/bench-quick

# Any of: oldest clang plain arm windows. By default all.
PLATFORMS ?=
test-platforms: $(VENV)/.has-build
	tests/platforms/run.sh $(BIN)/python $(PLATFORMS)

# The acquisition software has an environment of its own, since it pins many packages.
lab-files:
	$(MAKE) VENV=build/acquire build/acquire/.has-acquire
	QT_QPA_PLATFORM=offscreen build/acquire/bin/python tests/python/acquire.py tests/python/acquired

FUZZ_SECONDS ?= 60
fuzz: install $(VENV)/.has-test
	$(BIN)/python tests/python/fuzz_text.py $(FUZZ_SECONDS)

lint: $(VENV)/.has-build $(VENV)/.has-lint $(VENV)/.has-test $(VENV)/.has-cuda
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	@$(BIN)/clang-format --dry-run --Werror $(CXX_FILES)
	$(CONFIGURE) -B build/lint -DCMAKE_EXPORT_COMPILE_COMMANDS=ON -DFOCKFIT_TESTS=ON \
	  -DFOCKFIT_CUDA_HARNESS=ON -DFOCKFIT_PYTHON=ON -Dpybind11_DIR=$$($(BIN)/python -m pybind11 --cmakedir)
	$(BIN)/python .ci/tidy.py build/lint

docs: $(VENV)/.has-docs
	$(BIN)/mkdocs build

format: $(VENV)/.has-lint
	$(BIN)/ruff format .
	@$(BIN)/clang-format -i $(CXX_FILES)

bench: install $(VENV)/.has-bench
	$(BIN)/python bench/speed.py --out build/bench
	$(BIN)/python bench/labs.py --out build/bench
	$(BIN)/python bench/sampler.py --out build/bench
	$(BIN)/python bench/estimates.py --out build/bench
	$(BIN)/python bench/published.py --out build/bench
	$(BIN)/python bench/cliffs.py --out build/bench
	$(BIN)/python bench/calibration.py --out build/bench

gpu-model: harness
	FOCKFIT_CUDA_LIBRARY=$(BACKENDS)/counting.so $(BIN)/python bench/gpu_model.py --out build/bench

paper: install $(VENV)/.has-bench
	$(BIN)/python bench/paper.py --out build/bench

alarms: install $(VENV)/.has-bench
	$(BIN)/python bench/alarms.py --out build/bench

coverage: install $(VENV)/.has-bench
	$(BIN)/python bench/coverage.py --out build/bench

# The simulations that are apart from the product lie beside the tests.
APART = PYTHONPATH=tests/python $(BIN)/python
models: install $(VENV)/.has-bench
	$(APART) bench/automatic.py --out build/bench
	$(APART) bench/models.py --out build/bench

series: install $(VENV)/.has-bench
	$(APART) bench/series.py --out build/bench

processes: install $(VENV)/.has-bench
	$(APART) bench/processes.py --out build/bench

chains: install $(VENV)/.has-bench
	$(BIN)/python bench/chain_speed.py --out build/bench
	$(BIN)/python bench/chain_coverage.py --out build/bench

# This build's speed against that of another commit: by default, the last release.
BASE ?= 915e13c
build/base/$(BASE): | $(VENV)/.has-build
	mkdir -p $@-source && git archive $(BASE) | tar -x -C $@-source
	$(BIN)/python -m pip install --quiet --no-build-isolation --no-deps --target $@ ./$@-source

versus: install $(VENV)/.has-test build/base/$(BASE)
	FOCKFIT_BASE=build/base/$(BASE) $(BIN)/python bench/versus.py --out build/bench

clean:
	rm -rf build $(VENV)/.installed
