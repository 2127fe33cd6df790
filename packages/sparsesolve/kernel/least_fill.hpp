// Chooses pivots by the entries that they really add, for tapes that run very often.
//
// Markowitz's rule counts the entries that a pivot touches. In IBP systems many of those exist already or cancel,
// so trying each candidate at the probe gives a tape of about half the length, for three times the search.
#pragma once

#include <cmath>
#include <queue>
#include <random>
#include <tuple>
#include <utility>

#include "sparse_rows.hpp"

class LeastFill {
    // A pivot with r entries in its row and c in its column costs its growth times c^0.8 / r^0.5. Preferring short
    // columns saved a quarter on two- and three-loop systems; powers from 0.5 to 1 did equally well.
    static constexpr double kByRow = -0.5, kByColumn = 0.8;
    // Until a pivot is tried, its growth is taken as this share of the entries that it touches.
    static constexpr double kHope = 0.03;

    struct Row : SparseRow {
        RowIndex index;
        size_t size() const { return columns.size(); }
    };

    const Field field_;
    const size_t equations_, free_;
    std::vector<Row> rows_;
    std::vector<std::vector<u32>> rows_with_;
    // The column of each pivot is the sum of these terms.
    std::vector<Row> solved_;
    size_t index_room_ = RowIndex::kMostWords;
    // For each column, 1 + its position in the marked row.
    std::vector<u32> positions_, hits_, found_in_;

    void append(u32 index, u32 column, u64 value) {
        Row& row = rows_[index];
        row.index.appended(column, row.size());
        row.columns.push_back(column), row.values.push_back(value);
        if (column >= free_) rows_with_[column].push_back(index);
    }

    void leave(u32 index, u32 column) {
        if (column < free_) return;
        std::vector<u32>& rows = rows_with_[column];
        *std::find(rows.begin(), rows.end(), index) = rows.back(), rows.pop_back();
    }

    // Removes an entry and returns its value.
    static u64 extract(Row& row, size_t at) {
        const u64 value = row.values[at];
        row.index.removing(row.columns, at);
        row.columns[at] = row.columns.back(), row.values[at] = row.values.back();
        row.columns.pop_back(), row.values.pop_back();
        return value;
    }

    void mark(const Row& row, bool on) {
        for (size_t k = 0; k < row.size(); ++k) positions_[row.columns[k]] = on ? u32(k + 1) : 0;
    }

    // Lists in hits_ where a row has columns of the marked one, which is `terms`.
    size_t shared(Row& row, const Row& terms) {
        row.index.consider(row.columns, terms.size(), positions_.size(), index_room_);
        return row.index.shared(row.columns, terms.columns, positions_.data(), hits_.data());
    }

    static size_t place_of(const Row& row, u32 column) { return row.index.find(row.columns, column); }

    u32 shortest(u32 column) const {
        u32 best = kNone;
        for (u32 index : rows_with_[column])
            if (index < equations_ && (best == kNone || rows_[index].size() < rows_[best].size())) best = index;
        return best;
    }

    // By how many entries the other rows would grow, apart from the pivot's column.
    double growth(u32 index, u32 column) {
        const Row& terms = rows_[index];
        mark(terms, true);
        const u64 pivot = terms.values[positions_[column] - 1];
        i64 sum = 0;
        for (u32 other : rows_with_[column]) {
            if (other == index) continue;
            Row& row = rows_[other];
            const size_t count = shared(row, terms);
            u64 factor = 0;
            for (size_t k = 0; k < count; ++k)
                if (row.columns[hits_[k]] == column) factor = field_.neg(row.values[hits_[k]]);
            sum += i64(terms.size() - count) + 1;
            for (size_t k = 0; k < count; ++k) {
                const u64 term = terms.values[positions_[row.columns[hits_[k]]] - 1];
                sum -= !field_.madd(field_.mul(factor, term), row.values[hits_[k]], pivot);
            }
        }
        mark(terms, false);
        return double(sum);
    }

    void eliminate(u32 index, u32 column) {
        Row terms = std::exchange(rows_[index], {});
        terms.index.drop(index_room_);
        for (u32 other : terms.columns) leave(index, other);
        const u64 scale = field_.neg(field_.inv(extract(terms, place_of(terms, column))));
        for (u64& value : terms.values) value = field_.mul(value, scale);
        const std::vector<u32> others = std::exchange(rows_with_[column], {});
        pivots.push_back({index, column, terms.size() < others.size()});

        mark(terms, true);
        found_in_.assign(terms.size(), kNone);
        for (u32 other : others) {
            Row& row = rows_[other];
            const u64 factor = extract(row, place_of(row, column));
            for (size_t count = shared(row, terms); count--;) {
                const u32 hit = hits_[count], k = positions_[row.columns[hit]] - 1;
                found_in_[k] = other, row.values[hit] = field_.madd(row.values[hit], factor, terms.values[k]);
                if (!row.values[hit]) leave(other, row.columns[hit]), extract(row, hit);
            }
            for (size_t k = 0; k < terms.size(); ++k)
                if (found_in_[k] != other) append(other, terms.columns[k], field_.mul(factor, terms.values[k]));
        }
        mark(terms, false);
        solved_.push_back(std::move(terms));
    }

    // Eliminates all columns. One that has changed is offered at a hopeful price, and tried when its turn comes.
    void choose() {
        using Offer = std::tuple<double, u32, u32>;
        std::priority_queue<Offer, std::vector<Offer>, std::greater<>> offers;
        std::vector<u32> versions(rows_with_.size());
        std::vector<double> below{1}, above{1};
        auto price = [&](u32 index, u32 column, bool exact) {
            const size_t r = rows_[index].size(), c = rows_with_[column].size();
            while (below.size() <= r) below.push_back(std::pow(double(below.size()), kByRow));
            while (above.size() <= c) above.push_back(std::pow(double(above.size()), kByColumn));
            return (exact ? growth(index, column) : kHope * double(r - 1) * double(c - 1)) * below[r] * above[c];
        };
        auto offer = [&](u32 column) {
            if (const u32 index = shortest(column); index != kNone)
                offers.emplace(price(index, column, false), column, ++versions[column]);
        };
        for (u32 column = 0; column < rows_with_.size(); ++column) offer(column);
        for (size_t step = 0; !offers.empty(); ++step) {
            if (step % 1024 == 0) poll_signals();
            const auto [offered, column, version] = offers.top();
            offers.pop();
            const u32 index = version == versions[column] ? shortest(column) : kNone;
            if (index == kNone) continue;
            const double real = price(index, column, true);
            if (real > offered && !offers.empty() && real > std::get<0>(offers.top())) {
                offers.emplace(real, column, version);
                continue;
            }
            eliminate(index, column);
            for (u32 other : solved_.back().columns) offer(other);
        }
    }

   public:
    std::vector<Pivot> pivots;

    // The first `equations` rows give pivots, and the others are only reduced. Columns below `free` stay unknown.
    LeastFill(const Field& field, const std::vector<SparseRow>& rows, size_t equations, size_t width, size_t free)
        : field_(field), equations_(equations), free_(free), rows_(rows.size()), rows_with_(width), positions_(width),
          hits_(width + 1) {
        for (u32 index = 0; index < rows.size(); ++index)
            for (size_t k = 0; k < rows[index].columns.size(); ++k)
                append(index, rows[index].columns[k], rows[index].values[k]);
        choose();
    }

    // The solved columns that are zero for all values of the free ones.
    std::vector<i64> zeros() const {
        std::vector<u64> values(rows_with_.size());
        std::mt19937_64 chance;
        for (size_t column = 0; column < free_; ++column) values[column] = chance() % field_.p;
        std::vector<i64> found;
        for (size_t step = pivots.size(); step--;) {
            const Row& terms = solved_[step];
            u64& sum = values[pivots[step].column];
            for (size_t k = 0; k < terms.size(); ++k) sum = field_.madd(sum, terms.values[k], values[terms.columns[k]]);
            if (!sum) found.push_back(pivots[step].column);
        }
        return found;
    }
};
