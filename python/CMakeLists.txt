find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

pybind11_add_module(_core NO_EXTRAS bindings/module.cpp)
target_link_libraries(_core PRIVATE fockfit fockfit_internal)
# Debian's libc++ brings an unwinder of its own. If that came first, libgcc would bind to half of
# it, and any module that is imported later would crash on its first exception.
if(CMAKE_SYSTEM_NAME STREQUAL Linux AND CMAKE_CXX_FLAGS MATCHES "-stdlib=libc\\+\\+")
  target_link_libraries(_core PRIVATE gcc_s)
endif()
if(NOT MSVC)  # The bindings only pass arguments on.
  target_compile_options(_core PRIVATE $<$<CONFIG:Release>:-O1>)
endif()
if(APPLE)
  set_target_properties(_core PROPERTIES INSTALL_RPATH "@loader_path")
else()
  set_target_properties(_core PROPERTIES INSTALL_RPATH "$ORIGIN")
endif()
install(TARGETS _core LIBRARY DESTINATION fockfit)
