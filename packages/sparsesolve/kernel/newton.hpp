// Newton interpolation on a grid whose exponents are closed under lowering.
//
// On such a set, divided differences and the change to monomials are both triangular along each axis.
#pragma once

#include "lanes.hpp"

// Row k holds the weights of the k-th divided difference.
inline std::vector<u64> divided_differences(const Field& field, const u64* nodes, size_t size) {
    std::vector<u64> matrix(size * size), scratch(size);
    u64* last = &matrix[(size - 1) * size];
    for (size_t j = 0; j < size; ++j) {
        last[j] = 1;
        for (size_t l = 0; l < size; ++l)
            if (l != j) last[j] = field.mul(last[j], field.sub(nodes[j], nodes[l]));
    }
    field.invert_all(last, size, scratch.data());
    for (size_t k = size - 1; k; --k)
        for (size_t j = 0; j < k; ++j)
            matrix[(k - 1) * size + j] = field.mul(matrix[k * size + j], field.sub(nodes[j], nodes[k]));
    return matrix;
}

// Column k holds the coefficients of (x - x_0) ... (x - x_{k-1}).
inline std::vector<u64> newton_basis(const Field& field, const u64* nodes, size_t size) {
    std::vector<u64> matrix(size * size);
    matrix[0] = 1;
    for (size_t k = 1; k < size; ++k)
        for (size_t j = 0; j <= k; ++j)
            matrix[j * size + k] = field.madd(j ? matrix[(j - 1) * size + k - 1] : 0, matrix[j * size + k - 1],
                                              field.neg(nodes[k - 1]));
    return matrix;
}

// Turns values into coefficients, in place. Point k has the coordinates nodes[axis][exponents[k][axis]];
// orders[axis] lists the points line by line along that axis.
inline void interpolate(const Lanes& lanes, const Field& field, Matrix<u64> values,
                        Matrix<const std::uint16_t> exponents, Matrix<const u32> orders, Matrix<const u64> nodes) {
    size_t axes = exponents.columns, points = exponents.rows;
    require(values.columns == points && orders.rows == axes && orders.columns == points && nodes.rows == axes,
            "the shapes of the grid do not fit");
    std::vector<std::vector<u32>> lengths(axes);
    std::vector<Sweep> differences, monomials;
    for (size_t axis = 0; axis < axes; ++axis) {
        size_t size = 0;
        for (size_t k = 0; k < points; ++k) {
            require(orders[axis][k] < points, "a point is out of range");
            u32 exponent = exponents[orders[axis][k]][axis];
            if (!exponent) lengths[axis].push_back(0);
            require(!lengths[axis].empty() && exponent == lengths[axis].back()++, "a line of the grid has a gap");
            size = std::max<size_t>(size, exponent + 1);
        }
        require(size <= nodes.columns, "an axis has too few nodes");
        if (size < 2) continue;
        differences.push_back({orders[axis], &lengths[axis], divided_differences(field, nodes[axis], size), size, true});
        monomials.push_back({orders[axis], &lengths[axis], newton_basis(field, nodes[axis], size), size, false});
    }
    for (Sweep& sweep : monomials) differences.push_back(std::move(sweep));
    lanes.sweep(field, differences, values);
}
