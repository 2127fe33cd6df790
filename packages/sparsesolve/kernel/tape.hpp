// The part of a circuit that some outputs need, as instructions on a small set of reused slots.
#pragma once

#include "schedule.hpp"

// Inputs from this number on are the coordinates of the point.
constexpr u32 kFirstVariable = 1u << 31;

inline u64 input_value(u32 input, Span<const u64> constants, Span<const u64> point) {
    const Span<const u64> values = input < kFirstVariable ? constants : point;
    require(input % kFirstVariable < values.size, "an input is out of range");
    return values[input % kFirstVariable];
}

// Instructions, as words:
//   n, slot, c, a1, b1, ..., an, bn      slot = c + a1 b1 + ... + an bn
//   kInvert, n, from1, to1, ...          n inversions that do not depend on each other
//   kOutput, row, slot
// Slot 0 holds zero. `inputs` has pairs of an input's number and its slot.
class Tape {
    Memory memory_;

   public:
    static constexpr u32 kInvert = 0, kOutput = kNone;
    // A replay fetches the slots that are named so many words ahead, and may read that far past the end of the code.
    static constexpr size_t kLookAhead = 64;
    Span<u32> code{};
    std::vector<u32> inputs;
    size_t slots = 1, outputs = 0, products = 0, widest = 0, levels = 0;
    mutable Scratch scratch;

    Tape(const Graph& graph, Span<const u32> wanted) : outputs(wanted.size) {
        write(graph, wanted, Schedule(graph, wanted));
    }

    // The inverse of reading `code` and `inputs`, for a tape that another process compiled.
    Tape(Span<const u32> words, Span<const u32> pairs, size_t output_count)
        : inputs(pairs.begin(), pairs.end()), outputs(output_count) {
        code = {reserve(words.size) - words.size, words.size};
        std::copy(words.begin(), words.end(), code.data);
        require(inputs.size() % 2 == 0, "a tape is damaged");
        for (size_t k = 1; k < inputs.size(); k += 2) slots = std::max(slots, size_t(inputs[k]) + 1);
        for (size_t at = 0, end; at < code.size; at = end) {
            require(code.size - at >= 3, "a tape is cut short");
            const size_t kind = code[at], second = code[at + 1];
            end = at + (kind == kOutput ? 3 : kind == kInvert ? 2 + 2 * second : 3 + 2 * kind);
            require(end <= code.size && (kind != kOutput || second < outputs), "a tape is damaged");
            for (size_t k = at + 1 + (kind == kOutput || kind == kInvert); k < end; ++k)
                slots = std::max(slots, size_t(code[k]) + 1);
            if (kind == kInvert) products += 3 * second, widest = std::max(widest, second), ++levels;
            else if (kind != kOutput) products += kind;
        }
    }

    // What a replay keeps for each lane.
    size_t words_a_lane() const { return slots + widest + outputs; }

   private:
    // Gives the end of room for so many words.
    u32* reserve(size_t words) {
        memory_ = Memory((words + kLookAhead) * sizeof(u32));
        std::fill_n(memory_.as<u32>() + words, kLookAhead, 0);
        return memory_.as<u32>() + words;
    }

    // Goes backwards, where the first sight of a node is its last use. So one pass tells how long each needs a slot.
    void write(const Graph& graph, Span<const u32> wanted, const Schedule& schedule) {
        constexpr u32 kUnseen = kNone, kUnseenGiven = kNone - 1;
        const std::vector<u32>& order = schedule.order;
        LargeVector<u32> slot_of(graph.size(), kUnseenGiven);
        for (u32 node : order) slot_of[node] = kUnseen;
        // The slot that was freed last is taken first, as it is still in the cache.
        std::vector<u32> spare;
        auto claim = [&](u32 node) {
            if (slot_of[node] == kUnseenGiven) {
                require(graph.of(node).size <= 2, "a node has no kind");
                if (!graph.of(node).size) return slot_of[node] = 0;
                inputs.insert(inputs.end(), {graph.of(node)[0], u32(slots)});
            }
            if (slot_of[node] == kUnseenGiven || spare.empty()) return slot_of[node] = u32(slots++);
            slot_of[node] = spare.back();
            spare.pop_back();
            return slot_of[node];
        };
        auto use = [&](u32 node) { return slot_of[node] < kUnseenGiven ? slot_of[node] : claim(node); };

        u32* const end = reserve(schedule.operands + 3 * (order.size() + wanted.size));
        u32* at = end;
        // Outputs leave as soon as they exist, which frees their slots.
        std::vector<bool> is_output(graph.size());
        std::vector<std::pair<u32, u32>> rows;
        for (u32 row = 0; row < wanted.size; ++row) rows.emplace_back(wanted[row], row), is_output[wanted[row]] = true;
        std::sort(rows.begin(), rows.end());
        auto deliver = [&](u32 node) {
            if (!is_output[node]) return;
            is_output[node] = false;
            auto row = std::lower_bound(rows.begin(), rows.end(), std::pair(node, 0u));
            for (; row != rows.end() && row->first == node; ++row)
                at -= 3, at[0] = kOutput, at[1] = row->second, at[2] = use(node);
        };
        for (u32 node : wanted)
            if (is_given(graph.of(node))) deliver(node);

        for (size_t step = order.size(); step--;) {
            if (step % (1 << 20) == 0) poll_signals();
            // The way from a node to its operands' slots has three links, each of which would miss the cache.
            if (step >= 16) {
                fetch(graph.starts.data, order[step - 16]);
                for (size_t line : {0, 16, 32}) fetch(graph.operands.data, graph.starts[order[step - 8]] + line);
                for (u32 operand : graph.of(order[step - 2])) fetch(&slot_of[0], operand);
            }
            const u32 node = order[step];
            const Span<const u32> operands = graph.of(node);
            if (!is_inverse(operands)) {
                deliver(node);
                at -= 2 + operands.size;
                at[0] = u32(operands.size / 2), at[1] = slot_of[node];
                spare.push_back(slot_of[node]);
                for (size_t k = 0; k < operands.size; ++k) at[2 + k] = use(operands[k]);
                products += operands.size / 2;
                continue;
            }
            // Neighbouring inversions share a division, unless one inverts the result of another.
            const size_t last = step;
            auto argument = [&](size_t k) { return graph.of(order[k])[0]; };
            while (step && is_inverse(graph.of(order[step - 1])) && !is_inverse(graph.of(argument(step)))) --step;
            const size_t count = last + 1 - step;
            for (size_t k = step; k <= last; ++k) deliver(order[k]);
            for (size_t k = step; k <= last; ++k) at -= 2, at[0] = use(argument(k)), at[1] = slot_of[order[k]];
            for (size_t k = step; k <= last; ++k) spare.push_back(slot_of[order[k]]);
            at -= 2, at[0] = kInvert, at[1] = u32(count);
            products += 3 * count, widest = std::max(widest, count), ++levels;
        }
        code = {at, size_t(end - at)};
    }
};
