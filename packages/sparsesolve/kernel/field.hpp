// Scalar arithmetic modulo a prime, and what all routines share.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <vector>

#include "memory.hpp"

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

// A table in row-major order that someone else owns.
template <class T>
struct Matrix {
    T* data;
    size_t rows, columns;
    T* operator[](size_t row) const { return data + row * columns; }
};

inline void require_starts(Span<const i64> starts, size_t total) {
    require(starts.size > 0 && starts[0] == 0 && size_t(starts[starts.size - 1]) == total,
            "starts must run from 0 to the number of entries");
    for (size_t i = 1; i < starts.size; ++i) require(starts[i - 1] <= starts[i], "starts must not decrease");
}

// The inverse of a nonzero residue modulo any prime below 2^63, by Euclid's algorithm.
inline u64 inverse_modulo(u64 a, u64 p) {
    i64 x = 0, y = 1;
    for (u64 r = p; a > 1;) {
        u64 q = r / a, rest = r - q * a;
        i64 next = x - i64(q) * y;
        r = a, a = rest, x = y, y = next;
    }
    return y < 0 ? u64(y) + p : u64(y);
}

// p = 2^bits - gap with a small gap, so that reducing needs no division and no Montgomery form.
struct Field {
    static constexpr u64 kLargestGap = 1 << 20;
    u64 p, gap, mask;
    unsigned bits = 0;

    explicit Field(u64 prime) : p(prime) {
        while (bits < 63 && prime >> bits) ++bits;
        mask = (u64(1) << bits) - 1;
        gap = mask + 1 - p;
        require(bits >= 50 && bits <= 62 && gap < kLargestGap, "the prime must lie just below 2^50 to 2^62");
    }
    static bool is_just_below(u64 prime, unsigned bits) { return (u64(1) << bits) - prime < kLargestGap; }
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
        return inverse_modulo(a, p);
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

// Any odd prime below 2^63. A residue x is kept as x 2^64, so that reducing takes two products and no division.
struct Montgomery {
    u64 p, p_inverse, r_squared;

    explicit Montgomery(u64 prime) : p(prime), p_inverse(prime), r_squared(u64(-u128(prime) % prime)) {
        // Newton's iteration doubles the correct bits of 1/p modulo 2^64, from three.
        for (int step = 0; step < 5; ++step) p_inverse *= 2 - p * p_inverse;
    }
    // x / 2^64, for x below p 2^64.
    u64 reduce(u128 x) const {
        u64 rest = u64(x >> 64) - u64(u128(u64(x) * p_inverse) * p >> 64);
        return std::min(rest, rest + p);
    }
    u64 mul(u64 a, u64 b) const { return reduce(u128(a) * b); }
    // Keeps a sum of products below p 2^64.
    void madd(u128& sum, u64 a, u64 b) const {
        sum += u128(a) * b;
        u64 high = u64(sum >> 64);
        sum = u128(std::min(high, high - p)) << 64 | u64(sum);
    }
    u64 to_form(u64 x) const { return mul(x, r_squared); }
    u64 from_form(u64 x) const { return reduce(x); }
};

// Numbers 64-bit keys by open addressing; std::unordered_map is several times slower.
class KeyTable {
    struct Cell {
        u64 key;
        u32 value = kNone;
    };
    LargeVector<Cell> cells_ = LargeVector<Cell>(64);
    size_t count_ = 0;

    size_t home(u64 key) const { return ((key ^ key >> 29) * 0x9e3779b97f4a7c15ULL >> 32) & (cells_.size() - 1); }

    Cell& cell(u64 key) {
        size_t last = cells_.size() - 1, i = home(key);
        while (cells_[i].value != kNone && cells_[i].key != key) i = (i + 1) & last;
        return cells_[i];
    }

   public:
    u32 find(u64 key) { return cell(key).value; }
    void expect(u64 key) const { __builtin_prefetch(&cells_[home(key)]); }
    void renumber(const std::vector<u32>& moved) {
        for (Cell& c : cells_)
            if (c.value != kNone) c.value = moved[c.value];
    }
    // The key must be new.
    void insert(u64 key, u32 value) {
        if (2 * ++count_ > cells_.size()) {
            LargeVector<Cell> old(2 * cells_.size());
            old.swap(cells_);
            for (const Cell& c : old)
                if (c.value != kNone) cell(c.key) = c;
        }
        cell(key) = {key, value};
    }
};
