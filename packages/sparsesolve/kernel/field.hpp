// Scalar arithmetic modulo primes just below a power of two, and what all routines share.
#pragma once

#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <vector>

using u32 = std::uint32_t;
using u64 = std::uint64_t;
using i64 = std::int64_t;
using u128 = unsigned __int128;

constexpr u32 kNone = ~u32(0);

// A pivot vanished by accident: the caller takes another point or prime.
struct Unlucky : std::runtime_error {
    using std::runtime_error::runtime_error;
};

inline void require(bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
}

// Throws if a signal handler of Python raised. Long loops call it now and then.
void poll_signals();

// A flat array that someone else owns.
template <class T>
struct Span {
    T* data;
    size_t size;
    T& operator[](size_t i) const { return data[i]; }
    T* begin() const { return data; }
    T* end() const { return data + size; }
};

inline void require_starts(Span<const i64> starts, size_t total) {
    require(starts.size > 0 && starts[0] == 0 && size_t(starts[starts.size - 1]) == total,
            "starts must run from 0 to the number of entries");
    for (size_t i = 1; i < starts.size; ++i) require(starts[i - 1] <= starts[i], "starts must not decrease");
}

// p = 2^bits - gap with a small gap, so that reducing needs no division and no Montgomery form.
struct Field {
    u64 p, gap, mask;
    unsigned bits = 0;

    explicit Field(u64 prime) : p(prime) {
        while (bits < 63 && prime >> bits) ++bits;
        mask = (u64(1) << bits) - 1;
        gap = mask + 1 - p;
        require(bits >= 50 && bits <= 62 && gap < (1 << 20), "the prime must lie just below 2^50 to 2^62");
    }
    // x may be one product, or for 50 bits a sum of 128.
    u64 reduce(u128 x) const {
        u128 t = u128(u64(x >> (bits & 63))) * gap + (u64(x) & mask);
        u64 r = u64(t >> (bits & 63)) * gap + (u64(t) & mask);
        return r >= p ? r - p : r;
    }
    u64 mul(u64 a, u64 b) const { return reduce(u128(a) * b); }
    u64 madd(u64 sum, u64 a, u64 b) const { return reduce(u128(a) * b + sum); }
    u64 add(u64 a, u64 b) const { return a + b >= p ? a + b - p : a + b; }
    u64 neg(u64 a) const { return a ? p - a : 0; }
    u64 sub(u64 a, u64 b) const { return add(a, neg(b)); }
    u64 of(i64 a) const { return a < 0 ? neg(reduce(-u64(a))) : reduce(u64(a)); }
    u64 inv(u64 a) const {
        if (!a) throw Unlucky("division by zero");
        i64 x = 0, y = 1;
        for (u64 r = p; a > 1;) {
            u64 q = r / a, rest = r - q * a;
            i64 next = x - i64(q) * y;
            r = a, a = rest, x = y, y = next;
        }
        return y < 0 ? u64(y) + p : u64(y);
    }
    // Montgomery's trick: one inversion and three products an entry.
    void invert_all(u64* values, size_t count, u64* scratch) const {
        u64 product = 1;
        for (size_t i = 0; i < count; ++i) scratch[i] = product, product = mul(product, values[i]);
        product = inv(product);
        for (size_t i = count; i--;) {
            u64 value = values[i];
            values[i] = mul(product, scratch[i]);
            product = mul(product, value);
        }
    }
};

// Numbers 64-bit keys by open addressing; std::unordered_map is several times slower.
class KeyTable {
    struct Cell {
        u64 key;
        u32 value = kNone;
    };
    std::vector<Cell> cells_ = std::vector<Cell>(64);
    size_t count_ = 0;

    Cell& cell(u64 key) {
        size_t last = cells_.size() - 1, i = ((key ^ key >> 29) * 0x9e3779b97f4a7c15ULL >> 32) & last;
        while (cells_[i].value != kNone && cells_[i].key != key) i = (i + 1) & last;
        return cells_[i];
    }

   public:
    u32 find(u64 key) { return cell(key).value; }
    // The key must be new.
    void insert(u64 key, u32 value) {
        if (2 * ++count_ > cells_.size()) {
            std::vector<Cell> old(2 * cells_.size());
            old.swap(cells_);
            for (const Cell& c : old)
                if (c.value != kNone) cell(c.key) = c;
        }
        cell(key) = {key, value};
    }
};
