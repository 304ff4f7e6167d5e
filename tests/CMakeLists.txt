# The tests link the core's objects, to reach inside it. They sit beside the back ends' folder, as
# the library does.
function(fockfit_add_test_program name)
  add_executable(${name} cpp/main.cpp ${ARGN} $<TARGET_OBJECTS:fockfit_core>)
  target_include_directories(${name} PRIVATE cpp)
  target_compile_options(${name} PRIVATE $<$<NOT:$<BOOL:${MSVC}>>:-O1>)
  target_link_libraries(${name} PRIVATE fockfit_internal)
  set_target_properties(${name} PROPERTIES UNITY_BUILD ON
                        RUNTIME_OUTPUT_DIRECTORY "$<1:${FOCKFIT_OUTPUT_DIR}>")
  add_dependencies(${name} fockfit_baseline)
endfunction()

fockfit_add_test_program(fockfit_tests cpp/objective_test.cpp cpp/interface_test.cpp
  cpp/dense_test.cpp cpp/grid_test.cpp cpp/table_test.cpp cpp/estimate_test.cpp
  cpp/calibration_test.cpp cpp/chain_test.cpp
  cpp/model_test.cpp cpp/prior_test.cpp cpp/posterior_test.cpp cpp/skeleton_test.cpp
  cpp/process_test.cpp
  cpp/series_test.cpp)
if(NOT WIN32)
  target_sources(fockfit_tests PRIVATE cpp/cgroups_test.cpp)
endif()
foreach(backend baseline avx2 avx512)
  if(TARGET fockfit_${backend})
    add_test(NAME cpu_${backend} COMMAND fockfit_tests)
    set_tests_properties(cpu_${backend} PROPERTIES
      ENVIRONMENT FOCKFIT_BACKEND=${backend} SKIP_RETURN_CODE 77)
  endif()
endforeach()

add_subdirectory(release)

if(FOCKFIT_CUDA OR FOCKFIT_CUDA_HARNESS)
  fockfit_add_test_program(fockfit_conformance cuda/conformance_test.cpp cuda/device_test.cpp
                           cuda/forms_test.cpp cpp/grid_test.cpp cpp/table_test.cpp)
  target_compile_definitions(fockfit_conformance PRIVATE FOCKFIT_TEST_ON_DEVICE)
endif()

if(FOCKFIT_CUDA)  # tests/cuda/check.sh runs it on a GPU.
  add_dependencies(fockfit_conformance fockfit_cuda)
endif()

if(FOCKFIT_CUDA_HARNESS)
  # The back end's own source, as plain C++, with the harness in place of NVIDIA's libraries.
  file(GLOB kernels CONFIGURE_DEPENDS "${PROJECT_SOURCE_DIR}/cuda/*.cu")
  set_source_files_properties(${kernels} PROPERTIES LANGUAGE CXX)
  fockfit_add_backend(emulated ${kernels}
    cuda/harness/blas.cpp cuda/harness/driver.cpp cuda/harness/fibres.cpp cuda/harness/runtime.cpp
    cuda/harness/solver.cpp)
  set_property(TARGET fockfit_emulated PROPERTY LINK_OPTIONS
    "LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/cuda/harness/exports.map")
  target_include_directories(fockfit_emulated BEFORE PRIVATE cuda/harness/include)
  target_include_directories(fockfit_emulated SYSTEM PRIVATE ${FOCKFIT_CUDA_INCLUDES})
  target_compile_options(fockfit_emulated PRIVATE -O1 -fcf-protection=none)  # For its fibres.
  list(LENGTH kernels count)
  set_target_properties(fockfit_emulated PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE ${count})
  fockfit_add_backend(counting cuda/harness/counting.cpp)
  set_property(TARGET fockfit_counting PROPERTY LINK_OPTIONS
    "LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/cuda/harness/exports.map")
  add_dependencies(fockfit_counting fockfit fockfit_emulated)  # It loads the other back ends.
  add_dependencies(fockfit_conformance fockfit_emulated)
  add_test(NAME cuda_emulated COMMAND fockfit_conformance)
  set_tests_properties(cuda_emulated PROPERTIES ENVIRONMENT
    "FOCKFIT_BACKEND=baseline;FOCKFIT_CUDA_LIBRARY=$<TARGET_FILE:fockfit_emulated>")
endif()
