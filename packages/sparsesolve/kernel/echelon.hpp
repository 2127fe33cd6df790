// Gaussian elimination of a sparse matrix modulo a prime, which remembers how each row arose.
#pragma once

#include <algorithm>
#include <random>
#include <utility>

#include "field.hpp"

class Echelon {
    struct Term {
        u32 index;
        u64 value;
    };
    // row = scale * (given row - sum of history), with leading coefficient 1 left out.
    struct Pivot {
        i64 origin;
        u64 scale;
        std::vector<Term> tail, history;
    };
    struct Column {
        i64 key;
        u64 witness, value = 0;
        u32 pivot = kNone;
        bool queued = false;
    };

    Field field_;
    std::mt19937_64 chance_;
    KeyTable numbers_;
    std::vector<Column> columns_;
    std::vector<Pivot> pivots_;
    std::vector<std::pair<i64, u32>> queue_;
    std::vector<Term> rest_, history_;
    i64 rows_ = 0;

    // The witnesses are a random solution of the rows up to some point. A row that vanishes on them follows
    // from those, and needs no elimination. They are renewed once stale ones have wasted what that costs.
    std::vector<std::pair<i64, u32>> solved_;
    size_t sorted_ = 0, terms_ = 0, work_ = 0, wasted_ = 0;

    void renew_witnesses() {
        std::sort(solved_.begin() + sorted_, solved_.end());
        std::inplace_merge(solved_.begin(), solved_.begin() + sorted_, solved_.end());
        sorted_ = solved_.size(), wasted_ = 0;
        for (auto [key, index] : solved_) {
            u64 sum = 0;
            for (const Term& term : pivots_[columns_[index].pivot].tail)
                sum = field_.add(sum, field_.mul(term.value, columns_[term.index].witness));
            columns_[index].witness = field_.neg(sum);
        }
    }

    void enqueue(u32 index) {
        columns_[index].queued = true;
        queue_.emplace_back(columns_[index].key, index);
        std::push_heap(queue_.begin(), queue_.end());
    }

    // Leaves the row in rest_, and gives its value on the witnesses.
    u64 load(const i64* keys, const u64* values, size_t count) {
        rest_.clear();
        u64 sum = 0;
        for (size_t k = 0; k < count; ++k) {
            require(keys[k] >= 0 && values[k] < field_.p, "columns must not be negative, and values lie below the prime");
            rest_.push_back({number(keys[k]), values[k]});
            sum = field_.madd(sum, values[k], columns_[rest_.back().index].witness);
        }
        return sum;
    }

    u32 number(i64 key) {
        u32 index = numbers_.find(key);
        if (index == kNone) {
            numbers_.insert(key, index = u32(columns_.size()));
            columns_.push_back({key, field_.reduce(chance_())});
        }
        return index;
    }

    // Reduces rest_ in place, highest column first.
    void eliminate(bool leading_only) {
        for (auto [index, value] : rest_) {
            columns_[index].value = field_.add(columns_[index].value, value);
            if (!columns_[index].queued) enqueue(index);
        }
        work_ = 0;
        rest_.clear(), history_.clear();
        while (!queue_.empty()) {
            std::pop_heap(queue_.begin(), queue_.end());
            u32 index = queue_.back().second;
            queue_.pop_back();
            Column& column = columns_[index];
            u64 value = std::exchange(column.value, 0);
            column.queued = false;
            if (!value) continue;
            if (column.pivot == kNone || (leading_only && !rest_.empty())) {
                rest_.push_back({index, value});
                continue;
            }
            history_.push_back({column.pivot, value});
            u64 factor = field_.neg(value);
            work_ += pivots_[column.pivot].tail.size();
            for (const Term& term : pivots_[column.pivot].tail) {
                Column& other = columns_[term.index];
                other.value = field_.madd(other.value, factor, term.value);
                if (!other.queued) enqueue(term.index);
            }
        }
    }

   public:
    explicit Echelon(u64 prime) : field_(prime), chance_(prime) {}

    // For each row, the column that it solves, or -1 if it depends on earlier rows.
    std::vector<i64> add(Span<const i64> starts, Span<const i64> keys, Span<const u64> values) {
        require_starts(starts, keys.size);
        require(keys.size == values.size, "one value a column is needed");
        std::vector<i64> solved(starts.size - 1, -1);
        for (size_t row = 0; row < solved.size(); ++row, ++rows_) {
            if (row % 1024 == 1023) poll_signals();
            if (!load(keys.data + starts[row], values.data + starts[row], size_t(starts[row + 1] - starts[row]))) continue;
            eliminate(true);
            if (rest_.empty()) {
                if ((wasted_ += 4 * work_) > terms_) renew_witnesses();
                continue;
            }
            solved_.emplace_back(columns_[rest_[0].index].key, rest_[0].index);
            terms_ += rest_.size();
            Column& column = columns_[rest_[0].index];
            column.pivot = u32(pivots_.size());
            solved[row] = column.key;
            u64 scale = field_.inv(rest_[0].value);
            for (Term& term : rest_) term.value = field_.mul(term.value, scale);
            pivots_.push_back({rows_, scale, {rest_.begin() + 1, rest_.end()}, history_});
        }
        return solved;
    }

    // vector = sum of values * columns + sum of weights * rows, where no row solves these columns.
    struct Reduced {
        std::vector<i64> columns, rows;
        std::vector<u64> values, weights;
    };

    Reduced reduce(Span<const i64> keys, Span<const u64> values) {
        require(keys.size == values.size, "one value a column is needed");
        load(keys.data, values.data, keys.size);
        eliminate(false);
        Reduced result;
        for (const Term& term : rest_) {
            result.columns.push_back(columns_[term.index].key);
            result.values.push_back(term.value);
        }
        std::vector<u64> weights(pivots_.size());
        for (const Term& term : history_) weights[term.index] = term.value;
        for (size_t i = pivots_.size(); i--;) {
            if (!weights[i]) continue;
            u64 weight = field_.mul(weights[i], pivots_[i].scale), minus = field_.neg(weight);
            result.rows.push_back(pivots_[i].origin);
            result.weights.push_back(weight);
            for (const Term& term : pivots_[i].history)
                weights[term.index] = field_.madd(weights[term.index], minus, term.value);
        }
        std::reverse(result.rows.begin(), result.rows.end());
        std::reverse(result.weights.begin(), result.weights.end());
        return result;
    }
};
