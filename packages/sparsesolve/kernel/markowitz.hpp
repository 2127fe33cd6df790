// Finds an order of pivots with little fill-in, by Markowitz's rule on the values at one point.
//
// Once the equations are chosen, the result does not depend on the order of elimination. Taking the
// pivot with the least fill first substitutes upwards or downwards, wherever either is cheaper.
#pragma once

#include <algorithm>
#include <optional>
#include <queue>
#include <utility>

#include "sparse_rows.hpp"
#include "team.hpp"

class Markowitz {
    struct Column {
        std::vector<u32> rows;  // may hold rows that no longer have this column, and rows twice
        u32 count = 0;
        u32 shortest = kNone;  // no equation with this column is shorter
        u64 offered = ~u64(0);
    };
    using Candidate = std::pair<u64, u32>;
    // The length of a row that cannot give a pivot.
    static constexpr u32 kSpent = kNone, kTarget = kNone - 1;

    const Field field_;
    const size_t free_;
    std::vector<SparseRow> rows_;
    std::vector<RowIndex> indices_;
    size_t index_room_ = RowIndex::kMostWords;
    std::vector<u32> lengths_;
    std::vector<Column> columns_;
    std::priority_queue<Candidate, std::vector<Candidate>, std::greater<>> candidates_;
    // For each column, 1 + its position in the pivot's row; and for each row, the last pivot that updated it.
    std::vector<u32> positions_, updated_by_;
    // Of one thread: the last row in which each position was found, and the columns that cancelled.
    struct alignas(64) Scratch {
        std::vector<u32> found_in, hits, cancelled;
    } scratch_[2];
    // A row had the length `before`, or kNone if it lacks the pivot's column. It kept so many entries, and
    // lost those that a thread's list of cancelled columns has from `first` on.
    struct Update {
        u32 row, before = kNone, kept = 0, first = 0, member = 0;
    };
    std::vector<Update> updates_;
    std::optional<Team> team_;
    // Rows of fewer entries together are not worth sharing; others go in this many pieces.
    static constexpr size_t kLeastShared = 4000, kPieces = 6;

    u64 price(const Column& column) const { return u64(column.shortest - 1) * (column.count - 1); }

    void offer(u32 index) {
        Column& column = columns_[index];
        if (index >= free_ && column.count && column.shortest < kTarget && price(column) < column.offered)
            candidates_.emplace(column.offered = price(column), index);
    }

    bool has(u32 row, u32 column) const {
        const std::vector<u32>& columns = rows_[row].columns;
        return std::find(columns.begin(), columns.end(), column) != columns.end();
    }

    // The shortest equation that has this column, or kNone.
    u32 shortest(u32 index) {
        std::vector<u32>& rows = columns_[index].rows;
        rows.erase(std::remove_if(rows.begin(), rows.end(), [&](u32 row) { return lengths_[row] == kSpent; }), rows.end());
        while (!rows.empty()) {
            auto best = std::min_element(rows.begin(), rows.end(), [&](u32 a, u32 b) { return lengths_[a] < lengths_[b]; });
            if (lengths_[*best] >= kTarget) break;
            if (rows.size() == columns_[index].count || has(*best, index)) return *best;
            *best = rows.back(), rows.pop_back();
        }
        return kNone;
    }

    // Subtracts the multiple of the pivot's row that removes its column, which is the last of `terms`.
    void subtract(Update& update, const SparseRow& terms, size_t member) {
        auto& [found_in, hits, cancelled] = scratch_[member];
        SparseRow& row = rows_[update.row];
        const size_t before = row.columns.size(), last = terms.columns.size() - 1;
        const u32 *columns = row.columns.data(), *positions = positions_.data();
        RowIndex& index = indices_[update.row];
        const size_t count = index.shared(row.columns, terms.columns, positions, hits.data());
        u64 factor = 0;
        for (size_t k = 0; k < count; ++k)
            if (columns[hits[k]] == terms.columns[last]) factor = row.values[hits[k]];
        if (!factor) return;
        update.before = u32(before), update.first = u32(cancelled.size()), update.member = u32(member);
        for (size_t k = count; k--;) {
            const u32 at = hits[k], column = columns[at], position = positions[column] - 1;
            found_in[position] = update.row;
            if ((row.values[at] = field_.madd(row.values[at], factor, terms.values[position]))) continue;
            cancelled.push_back(column), index.removing(row.columns, at);
            row.columns[at] = row.columns.back(), row.columns.pop_back();
            row.values[at] = row.values.back(), row.values.pop_back();
        }
        update.kept = u32(row.columns.size());
        for (size_t k = 0; k < last && count <= last; ++k) {
            if (found_in[k] == update.row) continue;
            index.appended(terms.columns[k], row.columns.size());
            row.columns.push_back(terms.columns[k]), row.values.push_back(field_.mul(factor, terms.values[k]));
        }
    }

    // Tells the columns of an update.
    void recount(const Update& update) {
        const std::vector<u32>& columns = rows_[update.row].columns;
        const u32 length = u32(columns.size()), *cancelled = scratch_[update.member].cancelled.data() + update.first;
        for (u32 k = 0; k < update.before - update.kept; ++k) --columns_[cancelled[k]].count;
        for (u32 k = update.kept; k < length; ++k) {
            ++columns_[columns[k]].count;
            if (columns[k] >= free_) columns_[columns[k]].rows.push_back(update.row);
        }
        if (lengths_[update.row] == kTarget) return;
        if (!(lengths_[update.row] = length)) throw Unlucky("the equations depend on each other at this point");
        least_updated_ = std::min(least_updated_, length);
        // A long row tells its columns only when it passes a power of two.
        if (length >= update.before || (indices_[update.row] && (length ^ update.before) < length)) return;
        for (u32 column : columns)
            if (length < columns_[column].shortest) columns_[column].shortest = length, offer(column);
    }

    void update_rows(u32 pivot, const SparseRow& terms) {
        size_t entries = 0;
        updates_.clear();
        for (u32 row : std::exchange(columns_[pivot].rows, {}))
            if (lengths_[row] != kSpent && std::exchange(updated_by_[row], pivot) != pivot)
                updates_.push_back({row}), entries += std::min<size_t>(lengths_[row], kLeastShared);
        for (const Update& update : updates_)
            if (lengths_[update.row] >= RowIndex::kLeastLength)
                indices_[update.row].consider(rows_[update.row].columns, terms.columns.size(), columns_.size(), index_room_);
        const size_t count = updates_.size(), pieces = team_ && entries >= kLeastShared ? std::min(kPieces, count) : 1;
        for (size_t member = 0; member < std::min<size_t>(pieces, 2); ++member) {
            auto& [found_in, hits, cancelled] = scratch_[member];
            found_in.assign(terms.columns.size(), kNone), hits.resize(terms.columns.size() + 1), cancelled.clear();
        }
        auto piece = [&](size_t number, size_t member) {
            for (size_t k = count * number / pieces, end = count * (number + 1) / pieces; k < end; ++k) {
                if (k + 2 < end) __builtin_prefetch(&rows_[updates_[k + 2].row]);
                if (k + 1 < end) __builtin_prefetch(rows_[updates_[k + 1].row].columns.data());
                subtract(updates_[k], terms, member);
            }
        };
        if (pieces > 1) team_->run(pieces, std::cref(piece));
        else piece(0, 0);
        for (const Update& update : updates_)
            if (update.before != kNone) recount(update);
    }
    u32 least_updated_ = kNone;

    void eliminate(u32 index, u32 pivot) {
        SparseRow terms = std::exchange(rows_[index], {});
        lengths_[index] = kSpent, indices_[index].drop(index_room_);
        const size_t at = size_t(std::find(terms.columns.begin(), terms.columns.end(), pivot) - terms.columns.begin());
        std::swap(terms.columns[at], terms.columns.back()), std::swap(terms.values[at], terms.values.back());
        const u64 scale = field_.neg(field_.inv(terms.values.back()));
        for (size_t k = 0; k < terms.columns.size(); ++k) {
            terms.values[k] = field_.mul(terms.values[k], scale);
            positions_[terms.columns[k]] = u32(k + 1), --columns_[terms.columns[k]].count;
        }
        pivots.push_back({index, pivot, terms.columns.size() <= columns_[pivot].count});
        products += (terms.columns.size() - 1) * columns_[pivot].count;
        least_updated_ = kNone;
        update_rows(pivot, terms);
        for (u32 column : terms.columns) {
            positions_[column] = 0;
            columns_[column].shortest = std::min(columns_[column].shortest, least_updated_);
            offer(column);
        }
    }

   public:
    std::vector<Pivot> pivots;
    // About as many as the elimination in this order takes.
    size_t products = 0;

    // The first `equations` rows give pivots, and the others are only reduced. Columns below `free` stay unknown.
    // There are no pivots if they would take more than `most_products`.
    Markowitz(const Field& field, std::vector<SparseRow> rows, size_t equations, size_t width, size_t free,
              size_t most_products, bool threaded)
        : field_(field), free_(free), rows_(std::move(rows)), indices_(rows_.size()), columns_(width),
          positions_(width), updated_by_(rows_.size(), kNone) {
        for (u32 index = 0; index < rows_.size(); ++index) {
            lengths_.push_back(index < equations ? u32(rows_[index].columns.size()) : kTarget);
            for (u32 number : rows_[index].columns) {
                Column& column = columns_[number];
                if (number >= free) column.rows.push_back(index);
                ++column.count, column.shortest = std::min(column.shortest, lengths_[index]);
            }
        }
        if (threaded) team_.emplace();
        choose(equations, most_products);
        team_.reset();
    }

   private:
    void choose(size_t equations, size_t most_products) {
        for (u32 column = 0; column < columns_.size(); ++column) offer(column);
        for (size_t step = 1; !candidates_.empty(); ++step) {
            if (step % 1024 == 0) poll_signals();
            const auto [offered, index] = candidates_.top();
            candidates_.pop();
            Column& column = columns_[index];
            if (offered != column.offered) continue;
            column.offered = ~u64(0);
            // Prices rise unnoticed as rows grow, so an offer is only a lower bound.
            u32 row = kNone;
            if (column.count && price(column) <= offered) {
                row = shortest(index);
                column.shortest = row == kNone ? kNone : lengths_[row];
            }
            if (row == kNone || price(column) > offered) {
                offer(index);
                continue;
            }
            // Pivots get dearer until close to the end, so this is less than the whole will take.
            if (products + (equations - pivots.size()) * offered / 2 > most_products) return pivots.clear();
            eliminate(row, index);
        }
    }
};
