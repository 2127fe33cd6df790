// Records the solution of a sparse system as a circuit, with pivots in Markowitz's order.
//
// Once the equations are chosen, the result does not depend on the order of elimination. Taking the
// pivot with the least fill first substitutes upwards or downwards, wherever either is cheaper.
#pragma once

#include <algorithm>
#include <queue>

#include "circuit.hpp"

class Recorder {
    // An entry is a sum of products that becomes a node only when it is used.
    struct Entry {
        u32 column, last;
        u64 value;
    };
    struct Product {
        u32 a, b, previous;
    };
    struct Column {
        std::vector<u32> rows;  // may hold rows that are gone
        u32 count = 0, position = kNone;
        u64 cost = ~u64(0);
    };
    using Candidate = std::pair<u64, u32>;

    Circuit& circuit_;
    const Field field_;
    size_t equations_, free_;
    std::vector<std::vector<Entry>> rows_;
    std::vector<Column> columns_;
    std::vector<Product> products_;
    u32 spare_ = kNone;
    std::priority_queue<Candidate, std::vector<Candidate>, std::greater<>> candidates_;
    std::vector<u32> pairs_;

    void push(Entry& entry, u32 a, u32 b) {
        u32 index = spare_;
        if (index == kNone) {
            require(products_.size() < kNone - 1, "the system is too large");
            index = u32(products_.size());
            products_.emplace_back();
        } else {
            spare_ = products_[index].previous;
        }
        products_[index] = {a, b, entry.last};
        entry.last = index;
    }

    u32 take(const Entry& entry) {
        pairs_.clear();
        for (u32 k = entry.last; k != kNone;) {
            Product& product = products_[k];
            pairs_.push_back(product.a), pairs_.push_back(product.b);
            u32 next = std::exchange(product.previous, spare_);
            spare_ = std::exchange(k, next);
        }
        u32 node = circuit_.find(entry.value);
        return node != kNone ? node : circuit_.dot(entry.value, pairs_);
    }

    void enter(u32 row, u32 column) {
        if (column >= free_) columns_[column].rows.push_back(row), ++columns_[column].count;
    }

    void cancel(u32 row, const Entry& entry) {
        take(entry);
        if (entry.column < free_) return;
        Column& column = columns_[entry.column];
        *std::find(column.rows.begin(), column.rows.end(), row) = column.rows.back();
        column.rows.pop_back();
        --column.count;
    }

    u64 cost(u32 row, u32 column) const { return u64(rows_[row].size() - 1) * (columns_[column].count - 1); }

    void offer(u32 column, u64 price) {
        if (price < columns_[column].cost) candidates_.emplace(columns_[column].cost = price, column);
    }

    u32 shortest(u32 index) {
        std::vector<u32>& rows = columns_[index].rows;
        rows.erase(std::remove_if(rows.begin(), rows.end(), [&](u32 r) { return rows_[r].empty(); }), rows.end());
        u32 best = kNone;
        for (u32 row : rows)
            if (row < equations_ && (best == kNone || rows_[row].size() < rows_[best].size())) best = row;
        return best;
    }

    // row += factor * terms, where columns_[].position locates each column among the terms.
    void update(u32 index, u32 pivot, u32 factor_of_row, const std::vector<Entry>& terms, std::vector<u32>& seen) {
        std::vector<Entry>& row = rows_[index];
        size_t before = row.size(), kept = 0;
        u32 factor = kNone;
        for (const Entry& entry : row)
            if (entry.column == pivot) factor = circuit_.product(take(entry), factor_of_row);
        u64 value = circuit_.values[factor];
        for (Entry entry : row) {
            if (entry.column == pivot) continue;
            if (u32 k = columns_[entry.column].position; k != kNone) {
                seen[k] = index;
                entry.value = field_.madd(entry.value, value, terms[k].value);
                push(entry, factor, terms[k].last);
                if (!entry.value) {
                    cancel(index, entry);
                    continue;
                }
            }
            row[kept++] = entry;
        }
        row.resize(kept);
        for (size_t k = 0; k < terms.size(); ++k) {
            if (seen[k] == index) continue;
            row.push_back({terms[k].column, kNone, field_.mul(value, terms[k].value)});
            push(row.back(), factor, terms[k].last);
            enter(index, terms[k].column);
        }
        if (index < equations_ && row.size() < before)
            for (const Entry& entry : row)
                if (entry.column >= free_) offer(entry.column, cost(index, entry.column));
    }

    void eliminate(u32 row, u32 pivot) {
        std::vector<Entry> terms;  // here `last` is the entry's node
        u32 scale = kNone;
        for (const Entry& entry : std::exchange(rows_[row], {})) {
            u32 node = take(entry);
            --columns_[entry.column].count;
            if (entry.column == pivot) scale = circuit_.inverse(circuit_.product(node, Circuit::kMinusOne));
            else terms.push_back({entry.column, node, entry.value});
        }
        // The division goes to the row or to the column, whichever is shorter.
        bool scale_row = terms.size() < columns_[pivot].count;
        for (size_t k = 0; k < terms.size(); ++k) {
            columns_[terms[k].column].position = u32(k);
            if (scale_row) terms[k].value = circuit_.values[terms[k].last = circuit_.product(terms[k].last, scale)];
        }
        std::vector<u32> seen(terms.size(), kNone);
        for (u32 other : std::exchange(columns_[pivot].rows, {}))
            if (other != row) update(other, pivot, scale_row ? Circuit::kOne : scale, terms, seen);
        for (const Entry& term : terms) {
            columns_[term.column].position = kNone;
            if (term.column < free_) continue;
            if (u32 best = shortest(term.column); best != kNone) offer(term.column, cost(best, term.column));
        }
    }

   public:
    struct Result {
        std::vector<i64> starts{0}, columns;
        std::vector<u32> nodes;
    };

    // Entry k is the product of the nodes a[k] and b[k]. Columns below `free` stay unknown.
    Recorder(Circuit& circuit, Span<const i64> starts, Span<const i64> columns, Span<const u32> a,
             Span<const u32> b, Span<const i64> targets, size_t width, size_t free)
        : circuit_(circuit), field_(circuit.field), equations_(starts.size - 1), free_(free), columns_(width) {
        require_starts(starts, columns.size);
        require(a.size == columns.size && b.size == columns.size, "two nodes an entry are needed");
        rows_.resize(equations_ + targets.size);
        for (u32 index = 0; index < equations_; ++index) {
            std::vector<Entry> row;
            for (i64 k = starts[index]; k < starts[index + 1]; ++k) {
                require(size_t(columns[k]) < width, "a column is out of range");
                require(std::max(a[k], b[k]) < circuit.values.size(), "a node is out of range");
                u32& position = columns_[columns[k]].position;
                if (position == kNone) position = u32(row.size()), row.push_back({u32(columns[k]), kNone, 0});
                Entry& entry = row[position];
                entry.value = field_.madd(entry.value, circuit.values[a[k]], circuit.values[b[k]]);
                push(entry, a[k], b[k]);
            }
            for (Entry& entry : row) {
                columns_[entry.column].position = kNone;
                u32 node = take(entry);
                if (!entry.value) continue;
                entry.last = kNone;
                push(entry, node, Circuit::kOne);
                rows_[index].push_back(entry);
                enter(index, entry.column);
            }
        }
        for (size_t k = 0; k < targets.size; ++k) {
            require(size_t(targets[k]) < width, "a target is out of range");
            rows_[equations_ + k] = {{u32(targets[k]), kNone, 1}};
            push(rows_[equations_ + k][0], Circuit::kOne, Circuit::kOne);
            enter(u32(equations_ + k), u32(targets[k]));
        }
    }

    // The targets in terms of the free columns, in descending order.
    Result run() {
        for (u32 column = u32(free_); column < columns_.size(); ++column)
            if (u32 best = shortest(column); best != kNone) offer(column, cost(best, column));
        for (size_t step = 1; !candidates_.empty(); ++step) {
            if (step % 256 == 0) poll_signals();
            auto [price, column] = candidates_.top();
            candidates_.pop();
            if (price != columns_[column].cost) continue;
            columns_[column].cost = ~u64(0);
            u32 row = shortest(column);
            if (row == kNone) continue;
            if (cost(row, column) > price) offer(column, cost(row, column));
            else eliminate(row, column);
        }
        Result result;
        for (size_t index = equations_; index < rows_.size(); ++index) {
            std::vector<Entry>& row = rows_[index];
            std::sort(row.begin(), row.end(), [](const Entry& x, const Entry& y) { return x.column > y.column; });
            for (const Entry& entry : row) {
                if (entry.column >= free_) throw Unlucky("a target is not solved at this point");
                result.columns.push_back(entry.column);
                result.nodes.push_back(take(entry));
            }
            result.starts.push_back(i64(result.nodes.size()));
        }
        return result;
    }
};
