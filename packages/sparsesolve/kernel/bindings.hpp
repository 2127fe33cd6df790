// What the files that bind the kernel to Python share. A binding checks flat arrays, releases the GIL and calls a routine.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include "field.hpp"

namespace nb = nanobind;
using Unlocked = nb::gil_scoped_release;

template <class T>
using Vector = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
template <class T>
using Output = nb::ndarray<T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
template <class T>
using Table = nb::ndarray<T, nb::ndim<2>, nb::c_contig, nb::device::cpu>;

template <class Array>
auto span(const Array& array) {
    return Span<typename Array::Scalar>{array.data(), array.size()};
}

template <class T>
Matrix<T> matrix(const Table<T>& table) {
    return {table.data(), table.shape(0), table.shape(1)};
}

template <class T, class Allocator>
nb::object array(std::vector<T, Allocator> values) {
    values.reserve(1);
    auto* kept = new std::vector<T, Allocator>(std::move(values));
    nb::capsule owner(kept, [](void* p) noexcept { delete static_cast<std::vector<T, Allocator>*>(p); });
    return nb::cast(nb::ndarray<nb::numpy, T, nb::ndim<1>>(kept->data(), {kept->size()}, owner));
}

template <class Work>
auto unlocked(Work work) {
    Unlocked guard;
    return work();
}

void bind_tape(nb::module_& m);
void bind_reconstruction(nb::module_& m);
void bind_polynomials(nb::module_& m);
