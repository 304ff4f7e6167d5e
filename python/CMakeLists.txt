find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

pybind11_add_module(_core NO_EXTRAS bindings/module.cpp)
target_link_libraries(_core PRIVATE fockfit fockfit_internal)
if(NOT MSVC)  # The bindings only pass arguments on.
  target_compile_options(_core PRIVATE $<$<CONFIG:Release>:-O1>)
endif()
if(APPLE)
  set_target_properties(_core PROPERTIES INSTALL_RPATH "@loader_path")
else()
  set_target_properties(_core PROPERTIES INSTALL_RPATH "$ORIGIN")
endif()
install(TARGETS _core LIBRARY DESTINATION fockfit)
