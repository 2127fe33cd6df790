// The routines that work on many residues at once, one set for each kind of processor.
#pragma once

#include <string>

#include "tape.hpp"

constexpr size_t kLanes = 16;

template <class T>
struct Matrix {
    T* data;
    size_t rows, columns;
    T* operator[](size_t row) const { return data + row * columns; }
};

// One triangular map, applied along each line of a grid. Lines are consecutive in `order`.
struct Sweep {
    const u32* order;
    const std::vector<u32>* lengths;
    std::vector<u64> matrix;
    size_t size;
    bool lower;
};

struct Lanes {
    const char* name;
    // Fills one row an output and one column a point.
    void (*replay)(const Tape&, const Field&, Span<const u64> constants, Matrix<const u64> points, Matrix<u64> out);
    // Applies the sweeps to each row, in place.
    void (*sweep)(const Field&, const std::vector<Sweep>&, Matrix<u64> values);
    // out = left * transpose(right)
    void (*multiply)(const Field&, Matrix<const u64> left, Matrix<const u64> right, Matrix<u64> out);
};

// Those that this processor can run, fastest first.
const std::vector<Lanes>& instruction_sets();

// Inputs from this number on are the coordinates of the point.
constexpr u32 kFirstVariable = 1u << 31;
