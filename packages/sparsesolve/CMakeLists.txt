cmake_minimum_required(VERSION 3.18...3.31)
project(sparsesolve LANGUAGES CXX)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

# No -march: lanes.cpp holds a path for each instruction set and chooses at run time.
nanobind_add_module(_kernel NOMINSIZE
  kernel/module.cpp
  kernel/bind_polynomials.cpp
  kernel/bind_tape.cpp
  kernel/lanes.cpp
)
target_link_libraries(_kernel PRIVATE Threads::Threads)
target_compile_features(_kernel PRIVATE cxx_std_17)
# Two paths compute exactly with doubles, which only holds if no product is fused behind its back.
target_compile_options(_kernel PRIVATE -O3 -ffp-contract=off)

install(TARGETS _kernel LIBRARY DESTINATION reduze/sparsesolve)
