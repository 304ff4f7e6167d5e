#!/usr/bin/env bash
# Usage: run.sh PYTHON [PLATFORM...]. Builds and tests on other Pythons, compilers, processors and
# systems. PYTHON has the build group. docs/architecture.md lists the programs that this needs.
set -euo pipefail
python=$1
shift
here=$(cd "$(dirname "$0")" && pwd)
source=$(dirname "$(dirname "$here")")
work=$source/build/platforms
bin=$(dirname "$python")
clang=${CLANG:-$(command -v clang++-16 || echo clang++)}
export WINEPREFIX=$work/wine WINEDEBUG=-all WINEDLLOVERRIDES=winedbg.exe=d LC_ALL=C.UTF-8
mkdir -p "$work"
cd "$source"

need() {
  for program in "$@"; do
    command -v "$program" >/dev/null || { echo "this platform needs $program" >&2 && exit 1; }
  done
}

# FOLDER VERSION [OPTION...]: conda-forge's CPython.
cpython() {
  need micromamba
  [ -d "$1/conda-meta" ] || micromamba create --yes --quiet --prefix "$1" -c conda-forge "python=$2" "${@:3}"
}

# NAME OPTION...: the C++ tests, on each back end that the processor has.
cpp_tests() {
  "$bin/cmake" -S . -B "$work/$1" -G Ninja --log-level=WARNING -DPython_EXECUTABLE="$python" \
    -DFOCKFIT_TESTS=ON "${@:2}"
  "$bin/cmake" --build "$work/$1"
  "$bin/ctest" --test-dir "$work/$1" --output-on-failure --no-tests=error --timeout 7200 --parallel 2
}

# VERSION [REQUIREMENT...]: all the Python tests, on a wheel that pip builds as it does for a user.
python_tests() {
  local own=$work/python$1/bin/python
  cpython "$work/python$1" "$1" pip
  "$own" -m pip install --quiet "pip>=25.1"
  "$own" -m pip install --quiet --group build --group test chardet tqdm "${@:2}"
  PATH=$work/python$1/bin:$PATH "$own" -m pip install --quiet --no-build-isolation --no-deps \
    -Cbuild-dir="$work/wheel$1" .
  "$own" -c "import sys, numpy; print(sys.version, 'NumPy', numpy.__version__)"
  PATH=$work/python$1/bin:$PATH "$own" -m pytest --quiet
}

# NAME TAG SUFFIX SITE OPTION...: cross-builds the wheel, and installs it with what the tests need.
# Later releases of Clarabel need a library that Wine 8 lacks.
cross_install() {
  local wheels=$work/$1-wheels
  rm -rf "$wheels"
  _PYTHON_HOST_PLATFORM=$2 SETUPTOOLS_EXT_SUFFIX=$3 "$python" -m pip wheel --quiet --no-deps \
    --no-build-isolation --wheel-dir "$wheels" -Cbuild-dir="$work/$1-wheel" \
    -Ccmake.define.CMAKE_TOOLCHAIN_FILE="$here/$1.cmake" -Cinstall.strip=false \
    -Ccmake.define.PYBIND11_USE_CROSSCOMPILING=ON "${@:5}" .
  local install=("$python" -m pip install --quiet --upgrade --target "$4" --only-binary :all:)
  for tag in "${2//-/_}" manylinux2014_aarch64 manylinux_2_28_aarch64; do
    install+=(--platform "$tag")
    [ "$1" = aarch64 ] || break
  done
  [ -d "$4/numpy" ] || "${install[@]}" numpy chardet "clarabel<0.8" colorama cvxpy h5netcdf h5py \
    hypothesis matplotlib mpmath openpyxl pandas pytest qutip scipy threadpoolctl tqdm tzdata xarray
  "${install[@]}" --no-deps "$wheels"/*.whl
}

version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')

oldest() { python_tests 3.10 "numpy==1.24.1" "matplotlib==3.7.0" "tqdm==4.60.0" "chardet==7.2.0"; }

# With libc++, as on macOS.
clang() {
  need "$clang"
  export CXX=$clang CXXFLAGS=-stdlib=libc++
  cpp_tests clang
  python_tests 3.13
}

# The vectors of compilers without GCC's extension, such as MSVC, with any other extension an error.
plain() {
  need "$clang"
  CXX=$clang CXXFLAGS="-DFOCKFIT_PLAIN_VECTORS -pedantic-errors" cpp_tests plain
}

arm() {
  need aarch64-linux-gnu-g++ qemu-aarch64
  cpp_tests aarch64 --toolchain "$here/aarch64.cmake"
  local home=$work/python-arm
  cpython "$home" "$version" --platform linux-aarch64
  cross_install aarch64 linux-aarch64 ".cpython-${version/./}-aarch64-linux-gnu.so" \
    "$home/lib/python$version/site-packages"
  # Emulation is some thirty times slower, and the references of most tests would take hours.
  OPENBLAS_NUM_THREADS=1 qemu-aarch64 -L /usr/aarch64-linux-gnu "$home/bin/python" -m pytest --quiet \
    tests/python/test_{acquired,chain_files,outside_data,release}.py
}

windows() {
  need x86_64-w64-mingw32-g++-posix wine
  local runtime=() library
  for library in libstdc++-6 libgcc_s_seh-1 libwinpthread-1; do
    runtime+=("$(x86_64-w64-mingw32-g++-posix -print-file-name=$library.dll)")
  done
  [ -d "$WINEPREFIX" ] || wine winecfg -v win10
  mkdir -p "$work/mingw/lib" && cp "${runtime[@]}" "$work/mingw/lib"
  cpp_tests mingw --toolchain "$here/mingw.cmake"
  local home="$work/Python für 量子"
  cpython "$work/python-windows" "$version" --platform win-64
  [ -d "$home" ] || cp -r "$work/python-windows" "$home"
  cross_install mingw win-amd64 ".cp${version/./}-win_amd64.pyd" "$home/Lib/site-packages" \
    -Ccmake.define.Python_INCLUDE_DIR="$work/python-windows/include" \
    -Ccmake.define.Python_LIBRARY="$work/python-windows/libs/python${version/./}.lib"
  cp "${runtime[@]}" "$home/Lib/site-packages/fockfit"
  # Wine's own C runtime lacks functions that NumPy calls, so Python gets the one that it came with.
  # After a crash Wine may report success, so pytest's last line is the proof.
  WINEDLLOVERRIDES="ucrtbase=n,b;$WINEDLLOVERRIDES" WINEPATH="$home/Library/bin" \
    wine "$home/python.exe" -m pytest --quiet </dev/null 2>&1 | tee "$work/windows.log"
  tail -n 1 "$work/windows.log" | grep -Eq '^[0-9]+ passed(, [0-9]+ (skipped|warnings?))* in '
}

[ $# -gt 0 ] || set -- oldest clang plain arm windows
for platform in "$@"; do
  echo "== $platform (at $SECONDS s)"
  ("$platform")
done
echo "== all passed in $SECONDS s"
