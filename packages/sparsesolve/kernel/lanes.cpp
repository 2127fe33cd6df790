// Vector arithmetic modulo a 50-bit prime for three kinds of processor, chosen at run time.
#include "lanes.hpp"

#include <algorithm>
#include <cstdlib>
#include <new>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace {

// Slots are read at random, so large pages save most misses of the address cache.
struct Memory {
    void* data = nullptr;
    explicit Memory(size_t bytes) {
        constexpr size_t kPage = size_t(2) << 20;
        size_t unit = bytes > kPage / 4 ? kPage : 64, size = (bytes / unit + 1) * unit;
        if (posix_memalign(&data, unit, size)) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
        if (unit == kPage) madvise(data, size, MADV_HUGEPAGE);
#endif
    }
    Memory(const Memory&) = delete;
    ~Memory() { std::free(data); }
};

namespace portable {
constexpr size_t kWidth = 1, kBurst = 127;
using Vec = u64;
using Sum = u128;
struct Modulus {
    u64 p, gap;
    explicit Modulus(const Field& field) : p(field.p), gap(field.gap) {}
    Vec load(const u64* from) const { return *from; }
    Vec spread(u64 value) const { return value; }
    void store(Vec value, u64* to) const { *to = value >= p ? value - p : value; }
    static Sum start(Vec addend) { return addend; }
    void madd(Sum& sum, Vec a, Vec b) const { sum += u128(a) * b; }
    Vec reduce(Sum sum) const {
        constexpr u64 kMask = (u64(1) << 50) - 1;
        u128 t = u128(u64(sum >> 50)) * gap + (u64(sum) & kMask);
        return u64(t >> 50) * gap + (u64(t) & kMask);
    }
};
#include "lanes.inc"
}  // namespace portable

}  // namespace

#ifdef __x86_64__
#include <immintrin.h>

#define PRAGMA(text) _Pragma(#text)
#ifdef __clang__
#define BEGIN_TARGET(features) PRAGMA(clang attribute push(__attribute__((target(features))), apply_to = function))
#define END_TARGET PRAGMA(clang attribute pop)
#else
#define BEGIN_TARGET(features) PRAGMA(GCC push_options) PRAGMA(GCC target(features))
#define END_TARGET PRAGMA(GCC pop_options)
#endif

// Residues are doubles of either sign; a fused multiply-add recovers the low half of a product.
BEGIN_TARGET("avx2,fma")
namespace {
namespace avx2 {
constexpr size_t kWidth = 4, kBurst = 6;
using Vec = __m256d;
using Sum = __m256d;
struct Modulus {
    Vec p, inverse, shift, two52;
    explicit Modulus(const Field& field)
        : p(_mm256_set1_pd(double(field.p))),
          inverse(_mm256_set1_pd(1 / double(field.p))),
          shift(_mm256_set1_pd(0x1.8p52)),
          two52(_mm256_set1_pd(0x1p52)) {}
    Vec nearest_quotient(Vec x) const { return _mm256_sub_pd(_mm256_fmadd_pd(x, inverse, shift), shift); }
    Vec load(const u64* from) const {
        Vec bits = _mm256_castsi256_pd(_mm256_loadu_si256(reinterpret_cast<const __m256i*>(from)));
        return reduce(_mm256_sub_pd(_mm256_or_pd(bits, two52), two52));
    }
    Vec spread(u64 value) const { return _mm256_set1_pd(double(i64(value))); }
    void store(Vec value, u64* to) const {
        Vec negative = _mm256_cmp_pd(value, _mm256_setzero_pd(), _CMP_LT_OQ);
        Vec shifted = _mm256_add_pd(_mm256_add_pd(value, _mm256_and_pd(negative, p)), two52);
        _mm256_storeu_si256(reinterpret_cast<__m256i*>(to), _mm256_castpd_si256(_mm256_xor_pd(shifted, two52)));
    }
    static Sum start(Vec addend) { return addend; }
    void madd(Sum& sum, Vec a, Vec b) const {
        Vec high = _mm256_mul_pd(a, b), low = _mm256_fmsub_pd(a, b, high);
        sum = _mm256_add_pd(sum, _mm256_add_pd(_mm256_fnmadd_pd(nearest_quotient(high), p, high), low));
    }
    Vec reduce(Sum sum) const { return _mm256_fnmadd_pd(nearest_quotient(sum), p, sum); }
};
#include "lanes.inc"
}  // namespace avx2
}  // namespace
END_TARGET

// Residues may exceed the prime a little; only store() reduces them fully.
BEGIN_TARGET("avx512f,avx512ifma")
namespace {
namespace ifma {
constexpr size_t kWidth = 8, kBurst = 1024;
using Vec = __m512i;
struct Sum {
    Vec low, high;
};
struct Modulus {
    Vec p, gap, gap52, mask;
    explicit Modulus(const Field& field)
        : p(spread(field.p)), gap(spread(field.gap)), gap52(spread(4 * field.gap)), mask(spread(field.mask)) {}
    Vec load(const u64* from) const { return _mm512_loadu_si512(from); }
    static Vec spread(u64 value) { return _mm512_set1_epi64(i64(value)); }
    void store(Vec value, u64* to) const {
        _mm512_storeu_si512(to, _mm512_min_epu64(value, _mm512_sub_epi64(value, p)));
    }
    static Sum start(Vec addend) { return {addend, _mm512_setzero_si512()}; }
    void madd(Sum& sum, Vec a, Vec b) const {
        sum.low = _mm512_madd52lo_epu64(sum.low, a, b);
        sum.high = _mm512_madd52hi_epu64(sum.high, a, b);
    }
    Vec fold(Vec x) const { return _mm512_madd52lo_epu64(_mm512_and_si512(x, mask), _mm512_srli_epi64(x, 50), gap); }
    Vec reduce(Sum sum) const {
        // 2^52 = 4 gap. The multiplier reads 52 bits of `high`; the bits above them weigh 2^52 more.
        Vec carry = _mm512_madd52hi_epu64(_mm512_setzero_si512(), sum.high, gap52);
        carry = _mm512_add_epi64(carry, _mm512_mul_epu32(_mm512_srli_epi64(sum.high, 52), gap52));
        return fold(_mm512_madd52lo_epu64(_mm512_madd52lo_epu64(sum.low, sum.high, gap52), carry, gap52));
    }
};
#include "lanes.inc"
}  // namespace ifma
}  // namespace
END_TARGET
#endif

const std::vector<Lanes>& instruction_sets() {
    static const std::vector<Lanes> sets = [] {
        std::vector<Lanes> found;
#ifdef __x86_64__
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512ifma"))
            found.push_back({"avx512-ifma", ifma::replay, ifma::sweep, ifma::multiply});
        if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
            found.push_back({"avx2", avx2::replay, avx2::sweep, avx2::multiply});
#endif
        found.push_back({"portable", portable::replay, portable::sweep, portable::multiply});
        return found;
    }();
    return sets;
}
