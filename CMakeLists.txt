cmake_minimum_required(VERSION 3.24)
project(fockfit VERSION 0.2.0 LANGUAGES CXX)

option(FOCKFIT_CUDA "Build the CUDA back end" OFF)
option(FOCKFIT_PYTHON "Build the Python module" ${SKBUILD})
option(FOCKFIT_NATIVE "Of the CPU back ends, build only the one that this machine would choose" OFF)
option(FOCKFIT_TESTS "Build the C++ tests" OFF)
option(FOCKFIT_CUDA_HARNESS "With the tests, build the CUDA back end for the CPU" OFF)

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

# Debian's libc++ brings an unwinder of its own. If that came first, libgcc would bind to half of
# it, and a module that Python imports later would crash on its first exception. So all of ours use
# libgcc's.
if(FOCKFIT_PYTHON AND CMAKE_SYSTEM_NAME STREQUAL Linux AND CMAKE_CXX_FLAGS MATCHES "-stdlib=libc\\+\\+")
  link_libraries(gcc_s)
endif()

include(GNUInstallDirs)
find_package(Threads REQUIRED)

# The library looks for its back ends in fockfit-backends/ beside itself, built or installed.
set(FOCKFIT_OUTPUT_DIR "${PROJECT_BINARY_DIR}/lib")
if(FOCKFIT_PYTHON)
  set(FOCKFIT_INSTALL_DIR fockfit)
elseif(WIN32)
  set(FOCKFIT_INSTALL_DIR "${CMAKE_INSTALL_BINDIR}")
else()
  set(FOCKFIT_INSTALL_DIR "${CMAKE_INSTALL_LIBDIR}")
endif()

add_subdirectory(cpp)
if(FOCKFIT_CUDA OR FOCKFIT_CUDA_HARNESS)
  include(third_party/cuda.cmake)
endif()
if(FOCKFIT_CUDA)
  enable_language(CUDA)
  add_subdirectory(cuda)
endif()
if(FOCKFIT_PYTHON)
  add_subdirectory(python)
endif()
if(FOCKFIT_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
