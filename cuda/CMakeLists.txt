fockfit_add_backend(cuda
  backend.cu context.cu dense.cu dots.cu driver.cu errors.cu factors.cu halves_form.cu
  modewise_form.cu resources.cu small_form.cu sparse.cu stencils.cu tensors.cu thinned_form.cu
  tiles.cu vectors.cu)
set_target_properties(fockfit_cuda PROPERTIES
  CUDA_STANDARD 20 CUDA_STANDARD_REQUIRED ON CUDA_VISIBILITY_PRESET hidden CUDA_RUNTIME_LIBRARY None
  BUILD_RPATH "${FOCKFIT_CUDA_LIBRARY_DIR}" INSTALL_RPATH "${FOCKFIT_CUDA_LIBRARY_DIR}")
if(FOCKFIT_PYTHON)  # A wheel finds pip's libraries beside its own package.
  set_target_properties(fockfit_cuda PROPERTIES INSTALL_RPATH "$ORIGIN/../../nvidia/cu13/lib")
endif()
target_compile_options(fockfit_cuda PRIVATE --extended-lambda --expt-relaxed-constexpr
                       --Werror=all-warnings)
# A kernel that spills registers is slow. Only the tests refuse one, since a user may build for an
# architecture that they do not cover.
if(FOCKFIT_TESTS)
  target_compile_options(fockfit_cuda PRIVATE -Xptxas=--verbose,--warn-on-spills,--warning-as-error)
endif()
target_include_directories(fockfit_cuda SYSTEM PRIVATE "${FOCKFIT_CUDA_INCLUDE}")
target_link_libraries(fockfit_cuda PRIVATE
  "${FOCKFIT_CUDART}" "${FOCKFIT_CUBLAS}" "${FOCKFIT_CUSOLVER}")
target_link_options(fockfit_cuda PRIVATE "LINKER:--no-undefined")
add_dependencies(fockfit fockfit_cuda)
install(TARGETS fockfit_cuda LIBRARY DESTINATION "${FOCKFIT_INSTALL_DIR}/fockfit-backends")
