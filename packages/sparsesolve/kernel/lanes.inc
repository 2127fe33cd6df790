// The loops of lanes.hpp. Included once for each instruction set, after its Vec, Sum and Modulus.

constexpr size_t kParts = kLanes / kWidth;

struct alignas(64) Block {
    Vec part[kParts];
};

inline Block load(const Modulus& m, const u64* from) {
    Block block;
    for (size_t i = 0; i < kParts; ++i) block.part[i] = m.load(from + i * kWidth);
    return block;
}

inline void store(const Modulus& m, const Block& block, u64* to) {
    for (size_t i = 0; i < kParts; ++i) m.store(block.part[i], to + i * kWidth);
}

inline Block spread(const Modulus& m, u64 value) {
    Block block;
    for (size_t i = 0; i < kParts; ++i) block.part[i] = m.spread(value);
    return block;
}

// A sum of products that is reduced only as often as its width demands.
struct Dot {
    Sum sum[kParts];
    explicit Dot(const Block& addend) {
        for (size_t i = 0; i < kParts; ++i) sum[i] = Modulus::start(addend.part[i]);
    }
    void add(const Modulus& m, const Block& a, const Block& b) {
        for (size_t i = 0; i < kParts; ++i) m.madd(sum[i], a.part[i], b.part[i]);
    }
    void add(const Modulus& m, const Block& a, u64 scalar) {
        Vec b = m.spread(scalar);
        for (size_t i = 0; i < kParts; ++i) m.madd(sum[i], a.part[i], b);
    }
    void fold(const Modulus& m) {
        for (size_t i = 0; i < kParts; ++i) sum[i] = Modulus::start(m.reduce(sum[i]));
    }
    void finish(const Modulus& m, Block& to) const {
        for (size_t i = 0; i < kParts; ++i) to.part[i] = m.reduce(sum[i]);
    }
};

inline void product(const Modulus& m, const Block& a, const Block& b, Block& to) {
    Dot dot(Block{});
    dot.add(m, a, b);
    dot.finish(m, to);
}

inline void combine(const Modulus& m, const Block* blocks, const u64* scalars, size_t count, Block& to) {
    Dot dot(Block{});
    for (size_t k = 0;; dot.fold(m)) {
        for (size_t end = k + kBurst < count ? k + kBurst : count; k < end; ++k) dot.add(m, blocks[k], scalars[k]);
        if (k == count) break;
    }
    dot.finish(m, to);
}

void invert(const Modulus& m, const Field& field, const u32* pairs, size_t count, Block* slots, Block* before) {
    Block running = spread(m, 1);
    for (size_t k = 0; k < count; ++k) {
        before[k] = running;
        product(m, running, slots[pairs[2 * k]], running);
    }
    u64 lanes[kLanes], scratch[kLanes];
    store(m, running, lanes);
    field.invert_all(lanes, kLanes, scratch);
    running = load(m, lanes);
    for (size_t k = count; k--;) {
        product(m, running, before[k], slots[pairs[2 * k + 1]]);
        product(m, running, slots[pairs[2 * k]], running);
    }
}

void replay(const Tape& tape, const Field& field, Span<const u64> constants, Matrix<const u64> points,
            Matrix<u64> out) {
    const Modulus m(field);
    Memory memory((tape.slots + tape.widest) * sizeof(Block));
    Block* const slots = static_cast<Block*>(memory.data);
    slots[0] = Block{};
    for (size_t i = 0; i < tape.inputs.size(); ++i)
        if (tape.inputs[i] < kFirstVariable) slots[1 + i] = spread(m, constants[tape.inputs[i]]);
    u64 lanes[kLanes];
    size_t work = 0;
    for (size_t first = 0; first < points.rows; first += kLanes) {
        if ((work += tape.code.size()) > 1 << 24) poll_signals(), work = 0;
        const size_t used = std::min(kLanes, points.rows - first);
        for (size_t i = 0; i < tape.inputs.size(); ++i) {
            if (tape.inputs[i] < kFirstVariable) continue;
            for (size_t l = 0; l < kLanes; ++l)
                lanes[l] = points[first + std::min(l, used - 1)][tape.inputs[i] - kFirstVariable];
            slots[1 + i] = load(m, lanes);
        }
        for (const u32 *at = tape.code.data(), *end = at + tape.code.size(); at != end;) {
            size_t count = at[0];
            if (count == Tape::kOutput) {
                u64* to = out[at[1]] + first;
                store(m, slots[at[2]], used == kLanes ? to : lanes);
                if (used < kLanes) std::copy_n(lanes, used, to);
                at += 3;
            } else if (count == Tape::kInvert) {
                invert(m, field, at + 2, at[1], slots, slots + tape.slots);
                at += 2 + 2 * size_t(at[1]);
            } else {
                Block& to = slots[at[1]];
                Dot dot(slots[at[2]]);
                for (at += 3; count > kBurst; count -= kBurst, dot.fold(m))
                    for (size_t k = 0; k < kBurst; ++k, at += 2) dot.add(m, slots[at[0]], slots[at[1]]);
                do dot.add(m, slots[at[0]], slots[at[1]]), at += 2;
                while (--count);
                dot.finish(m, to);
            }
        }
    }
}

// Rows become lanes, so that one scalar serves all of them.
void gather(const Modulus& m, const u64* rows, size_t used, size_t columns, Block* to) {
    u64 tile[64][kLanes] = {};
    for (size_t first = 0; first < columns; first += 64) {
        size_t count = std::min<size_t>(64, columns - first);
        for (size_t l = 0; l < used; ++l)
            for (size_t k = 0; k < count; ++k) tile[k][l] = rows[l * columns + first + k];
        for (size_t k = 0; k < count; ++k) to[first + k] = load(m, tile[k]);
    }
}

void scatter(const Modulus& m, const Block* from, size_t used, size_t columns, u64* rows) {
    u64 tile[64][kLanes];
    for (size_t first = 0; first < columns; first += 64) {
        size_t count = std::min<size_t>(64, columns - first);
        for (size_t k = 0; k < count; ++k) store(m, from[first + k], tile[k]);
        for (size_t l = 0; l < used; ++l)
            for (size_t k = 0; k < count; ++k) rows[l * columns + first + k] = tile[k][l];
    }
}

void sweep(const Field& field, const std::vector<Sweep>& sweeps, Matrix<u64> values) {
    const Modulus m(field);
    size_t longest = 0;
    for (const Sweep& s : sweeps) longest = std::max(longest, s.size);
    Memory memory((values.columns + longest) * sizeof(Block));
    Block *const grid = static_cast<Block*>(memory.data), *const line = grid + values.columns;
    for (size_t first = 0, work = 0; first < values.rows; first += kLanes) {
        if ((work += values.columns) > 1 << 18) poll_signals(), work = 0;
        const size_t used = std::min(kLanes, values.rows - first);
        gather(m, values[first], used, values.columns, grid);
        for (const Sweep& s : sweeps) {
            const u32* order = s.order;
            for (size_t length : *s.lengths) {
                for (size_t k = 0; k < length && length > 1; ++k) line[k] = grid[order[k]];
                // The entry at the narrow end of either triangle is 1.
                for (size_t k = s.lower; k + !s.lower < length; ++k) {
                    size_t from = s.lower ? 0 : k, count = s.lower ? k + 1 : length - k;
                    combine(m, line + from, &s.matrix[k * s.size + from], count, grid[order[k]]);
                }
                order += length;
            }
        }
        scatter(m, grid, used, values.columns, values[first]);
    }
}

void multiply(const Field& field, Matrix<const u64> left, Matrix<const u64> right, Matrix<u64> out) {
    const Modulus m(field);
    Memory memory((left.columns + right.rows) * sizeof(Block));
    Block *const in = static_cast<Block*>(memory.data), *const result = in + left.columns;
    for (size_t first = 0, work = 0; first < left.rows; first += kLanes) {
        if ((work += right.rows * right.columns) > 1 << 24) poll_signals(), work = 0;
        const size_t used = std::min(kLanes, left.rows - first);
        gather(m, left[first], used, left.columns, in);
        for (size_t k = 0; k < right.rows; ++k) combine(m, in, right[k], right.columns, result[k]);
        scatter(m, result, used, right.rows, out[first]);
    }
}
