// Records the solution of a sparse system as a circuit: each entry of its LU factors becomes one sum of products.
#pragma once

#include <future>
#include <string>

#include "accumulator.hpp"
#include "circuit.hpp"
#include "markowitz.hpp"

struct TooLong : std::runtime_error {
    using std::runtime_error::runtime_error;
};

// A row is first eliminated with the values at one point, which tells what cancels. Then its nodes are written.
// The two steps share only the columns of solved rows, so they can run in two threads.
class Recorder {
    // Columns are renumbered: the free ones stay, and the earlier a column's pivot, the higher its number.
    // A solved row says that its column is `scale` times the sum of its entries.
    struct Solved {
        SparseRow row;
        u64 scale = 0;
    };
    struct SolvedNodes {
        std::vector<u32> row;
        u32 scale = kNone;
    };
    struct Given {
        std::vector<u32> columns, nodes;
        std::vector<u64> values;
    };
    // An entry is the given one plus so many products. In a solved column, `factor` times that row is added.
    struct Entry {
        u32 column, products;
        u64 value, factor;
    };
    enum class Use { kPivot, kDividedPivot, kTarget };
    struct Eliminated {
        Given given;
        Use use;
        std::vector<Entry> entries;
    };
    // Of a column in the current row: its given entry, and where the operands of its next product go.
    struct Sum {
        u32 given = Circuit::kZero;
        size_t place = 0;
    };
    // Finding Markowitz's pivots costs several times as much as recording them, so they must save that much.
    static constexpr size_t kLeastGain = 3;
    // As measured on large systems, with the nodes and the given system.
    static constexpr size_t kBytesAProduct = 11, kBytesAnEntry = 80;
    // The second thread gets rows of so many entries at a time, which is far more work than starting it.
    static constexpr size_t kEntriesAtOnce = 1 << 16;

   public:
    struct Result {
        std::vector<i64> starts{0}, columns;
        std::vector<u32> nodes;
    };

   private:
    Circuit& circuit_;
    const Field field_;
    const size_t equations_, width_, free_;
    std::vector<Given> given_;
    std::vector<Solved> solved_;
    Accumulator row_;
    std::vector<u32> products_;
    std::vector<Entry> entries_;

    // Apart from the others in memory, since the second thread writes to them.
    alignas(64) std::vector<SolvedNodes> nodes_;
    std::vector<Sum> sums_;
    // The solved columns of the current row with the nodes of their factors, and the columns and nodes that remain.
    std::vector<std::pair<u32, u32>> steps_, rest_;
    Result result_;

    // Eliminates the solved columns from a row, and solves it for its highest column unless it is a target.
    Eliminated eliminate(Given given, Use use) {
        for (size_t k = 0; k < given.columns.size(); ++k) row_.add(given.columns[k], given.values[k]);
        entries_.clear();
        size_t left = 0;
        for (Entry entry{}; row_.take_any(entry.column, entry.value);) {
            entry.products = std::exchange(products_[entry.column], 0);
            if (!entry.value) continue;
            const auto& [row, scale] = solved_[entry.column];
            entry.factor = field_.mul(entry.value, scale), left += !scale;
            entries_.push_back(entry);
            row_.add_multiple(entry.factor, row.columns.data(), row.values.data(), row.columns.size());
            for (u32 column : row.columns) ++products_[column];
        }
        auto entry = std::find_if(entries_.begin(), entries_.end(), [](const Entry& x) { return !x.factor; });
        const bool has_pivot = left && entry->column >= free_;
        if (has_pivot && use == Use::kTarget) throw Unlucky("a target is not solved at this point");
        if (use == Use::kTarget) return {std::move(given), use, entries_};
        if (!has_pivot) throw Unlucky("a pivot vanishes at this point");
        auto& [row, scale] = solved_[entry->column];
        scale = field_.neg(field_.inv(entry->value));
        const u64 factor = use == Use::kDividedPivot ? std::exchange(scale, 1) : 1;
        row.columns.reserve(left - 1), row.values.reserve(left - 1);
        while (++entry != entries_.end())
            if (!entry->factor) row.columns.push_back(entry->column), row.values.push_back(field_.mul(entry->value, factor));
        return {std::move(given), use, entries_};
    }

    // The number of products in each entry is known, so they can be written straight to their places.
    void write_entries(const Eliminated& row) {
        for (const Entry& entry : row.entries) circuit_.expect(entry.value), circuit_.expect(entry.factor);
        for (size_t k = 0; k < row.given.columns.size(); ++k) sums_[row.given.columns[k]].given = row.given.nodes[k];
        steps_.clear(), rest_.clear();
        for (const Entry& entry : row.entries) {
            Sum& sum = sums_[entry.column];
            u32 node = circuit_.find(entry.value);
            if (node == kNone) node = circuit_.open_dot(entry.value, sum.given, entry.products, sum.place);
            const u32 scale = nodes_[entry.column].scale;
            if (!entry.factor) rest_.emplace_back(entry.column, node);
            else steps_.emplace_back(entry.column, scale == Circuit::kOne ? node : circuit_.product(node, scale));
        }
        u32* const operands = circuit_.operands.data();
        for (auto [column, factor] : steps_) {
            const std::vector<u32>&columns = solved_[column].row.columns, &nodes = nodes_[column].row;
            for (size_t k = 0; k < nodes.size(); ++k)
                if (size_t& place = sums_[columns[k]].place) operands[place] = factor, operands[place + 1] = nodes[k], place += 2;
        }
        for (u32 column : row.given.columns) sums_[column] = {};
        for (const Entry& entry : row.entries) sums_[entry.column] = {};
    }

    void write(const Eliminated& row) {
        write_entries(row);
        if (row.use == Use::kTarget) {
            for (auto [column, node] : rest_) result_.columns.push_back(column), result_.nodes.push_back(node);
            return result_.starts.push_back(i64(result_.nodes.size()));
        }
        SolvedNodes& solved = nodes_[rest_[0].first];
        const u32 scale = circuit_.inverse(circuit_.product(rest_[0].second, Circuit::kMinusOne));
        const bool divided = row.use == Use::kDividedPivot;
        solved.scale = divided ? Circuit::kOne : scale;
        for (u64 value : solved_[rest_[0].first].row.values) circuit_.expect(value);
        solved.row.reserve(rest_.size() - 1);
        for (size_t k = 1; k < rest_.size(); ++k)
            solved.row.push_back(divided ? circuit_.product(rest_[k].second, scale) : rest_[k].second);
    }

    std::vector<Pivot> choose_pivots(size_t ordered_products, bool threaded, size_t memory) const {
        Markowitz order(field_, rows(), equations_, width_, free_, ordered_products / kLeastGain, threaded);
        // Of the products in Laporta's order, about a quarter go into entries that cancel or are known.
        const size_t products = order.pivots.empty() ? ordered_products / 4 * 3 : order.products;
        size_t bytes = kBytesAProduct * products;
        for (const Given& given : given_) bytes += kBytesAnEntry * given.columns.size();
        if (bytes > memory)
            throw TooLong("recording the tape needs about " + std::to_string(bytes >> 20) + " MB in one process, which has " +
                          std::to_string(memory >> 20) + " MB for it; allow more memory, or use fewer processes");
        // Growing by copies would take up to three times the memory.
        circuit_.operands.reserve(circuit_.operands.size() + 3 * products);
        return std::move(order.pivots);
    }

   public:
    // Entry k is the product of the nodes a[k] and b[k]. Columns below `free` stay unknown.
    Recorder(Circuit& circuit, Span<const i64> starts, Span<const i64> columns, Span<const u32> a,
             Span<const u32> b, Span<const i64> targets, size_t width, size_t free)
        : circuit_(circuit), field_(circuit.field), equations_(starts.size - 1), width_(width), free_(free),
          given_(equations_), solved_(width), row_(field_), products_(width), nodes_(width), sums_(width) {
        require_starts(starts, columns.size);
        require(a.size == columns.size && b.size == columns.size, "two nodes an entry are needed");
        require(free <= width && width < kNone, "a column is out of range");
        row_.resize(width);
        std::vector<std::pair<i64, i64>> order;
        std::vector<u32> pairs;
        for (size_t index = 0; index < equations_; ++index, order.clear()) {
            for (i64 k = starts[index]; k < starts[index + 1]; ++k) {
                require(size_t(columns[k]) < width, "a column is out of range");
                require(std::max(a[k], b[k]) < circuit.values.size(), "a node is out of range");
                order.emplace_back(columns[k], k);
            }
            std::sort(order.begin(), order.end());
            for (size_t at = 0; at < order.size(); pairs.clear()) {
                const i64 column = order[at].first;
                u64 value = 0;
                for (; at < order.size() && order[at].first == column; ++at) {
                    const i64 k = order[at].second;
                    value = field_.madd(value, circuit.values[a[k]], circuit.values[b[k]]);
                    pairs.insert(pairs.end(), {a[k], b[k]});
                }
                if (!value) continue;
                Given& given = given_[index];
                given.columns.push_back(u32(column)), given.values.push_back(value);
                given.nodes.push_back(circuit.dot(value, pairs));
            }
        }
        for (i64 target : targets) {
            require(size_t(target) < width, "a target is out of range");
            given_.push_back({{u32(target)}, {Circuit::kOne}, {1}});
        }
    }

    // The equations and then the targets, for a search for pivots.
    std::vector<SparseRow> rows() const {
        std::vector<SparseRow> rows;
        for (const Given& given : given_) rows.push_back({given.columns, given.values});
        return rows;
    }

    // Takes Markowitz's pivots if they save enough of the products that the rows would take in turn.
    Result run(size_t ordered_products, bool threaded, size_t memory) {
        return run(choose_pivots(ordered_products, threaded, memory), threaded);
    }

    // The targets in terms of the free columns, in descending order. Rows without a pivot are taken in turn, each
    // for its highest column.
    Result run(const std::vector<Pivot>& pivots, bool threaded) {
        std::vector<u32> numbers(width_, kNone);
        u32 next = u32(width_);
        for (const Pivot& pivot : pivots) numbers[pivot.column] = --next;
        for (size_t column = width_; column--;)
            if (numbers[column] == kNone) numbers[column] = --next;
        for (Given& given : given_)
            for (u32& column : given.columns) column = numbers[column];

        std::vector<Eliminated> waiting;
        std::future<void> writing;
        size_t count = 0, entries = 0, products = 0;
        std::pair<void*, size_t> room;
        auto hand_over = [&] {
            // This thread has less to do, so it has the memory for the next operands made ready.
            if (writing.valid()) prepare_pages(room.first, room.second), writing.get();
            auto& operands = circuit_.operands;
            const size_t first = std::min(operands.size() + 2 * products, operands.capacity());
            room = {operands.data() + first, sizeof(u32) * std::min(2 * products, operands.capacity() - first)}, products = 0;
            writing = std::async(std::launch::async, [this, rows = std::exchange(waiting, {})] {
                for (const Eliminated& row : rows) write(row);
            });
        };
        auto record = [&](size_t index, Use use) {
            if (++count % 256 == 0) poll_signals();
            Eliminated row = eliminate(std::exchange(given_[index], {}), use);
            if (!threaded) return write(row);
            for (const Entry& entry : row.entries) products += entry.products;
            entries += waiting.emplace_back(std::move(row)).entries.size();
            if (entries >= kEntriesAtOnce) hand_over(), entries = 0;
        };
        for (const Pivot& pivot : pivots) record(pivot.row, pivot.divide_row ? Use::kDividedPivot : Use::kPivot);
        for (size_t index = 0; index < equations_; ++index)
            if (!given_[index].columns.empty()) record(index, Use::kDividedPivot);
        for (size_t index = equations_; index < given_.size(); ++index) record(index, Use::kTarget);
        if (threaded) hand_over(), writing.get();
        return std::move(result_);
    }
};
