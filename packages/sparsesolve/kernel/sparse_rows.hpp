// What the two searches for pivots share: rows of values at one point, and the pivots that they choose.
#pragma once

#include "field.hpp"

// No column occurs twice in a row, and no value is zero.
struct SparseRow {
    std::vector<u32> columns;
    std::vector<u64> values;
};

struct Pivot {
    u32 row, column;
    // The division by the pivot goes to its row or to its column, whichever is shorter.
    bool divide_row;
};

// The equation of an amplitude has an entry for each of its integrals, and nearly every pivot changes it. Searching
// it each time would take the square of its length, so such a row gets an index: the position of each column.
class RowIndex {
    // 1 + the position, or zero.
    std::vector<u32> places_;

   public:
    // It pays for a row of this length that is so many times longer than the pivot's.
    static constexpr size_t kLeastLength = 2000, kLeastRatio = 16;
    // The words that all indices of an elimination may take.
    static constexpr size_t kMostWords = size_t(1) << 26;

    explicit operator bool() const { return !places_.empty(); }

    // Builds it if the row is far longer than the pivot's, and takes its words from `room`.
    void consider(const std::vector<u32>& columns, size_t pivot_length, size_t width, size_t& room) {
        if (*this || columns.size() < std::max(kLeastLength, kLeastRatio * pivot_length) || room < width) return;
        room -= width, places_.resize(width);
        for (size_t k = 0; k < columns.size(); ++k) appended(columns[k], k);
    }
    void drop(size_t& room) { room += places_.size(), places_ = std::vector<u32>(); }

    void appended(u32 column, size_t position) {
        if (*this) places_[column] = u32(position + 1);
    }
    // The last entry is about to take the place of this one.
    void removing(const std::vector<u32>& columns, size_t position) {
        if (*this) places_[columns.back()] = u32(position + 1), places_[columns[position]] = 0;
    }

    // The position of a column, or one past the end.
    size_t find(const std::vector<u32>& columns, u32 column) const {
        if (*this) return column < places_.size() && places_[column] ? places_[column] - 1 : columns.size();
        return size_t(std::find(columns.begin(), columns.end(), column) - columns.begin());
    }

    // Lists in ascending order where the row has columns of the pivot's row, which are not zero in `marks`.
    size_t shared(const std::vector<u32>& columns, const std::vector<u32>& pivots, const u32* marks, u32* hits) const {
        size_t count = 0;
        if (*this && columns.size() > pivots.size()) {
            for (u32 column : pivots) hits[count] = places_[column] - 1, count += places_[column] != 0;
            std::sort(hits, hits + count);
            return count;
        }
        // Most of an elimination's time goes here, so the loop has no branch.
        const u32* const own = columns.data();
        for (u32 k = 0, size = u32(columns.size()); k < size; ++k) hits[count] = k, count += marks[own[k]] != 0;
        return count;
    }
};
