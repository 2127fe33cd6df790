// From the residues of a polynomial's coefficients to the rational numbers themselves.
//
// The coefficients share one denominator. Once it is known they are integers, which need half as many
// primes as fractions do.
#pragma once

#include "packed.hpp"

class Lifter {
    // An integer must stay this many bits below the modulus; a fraction, being a guess, more.
    static constexpr int kIntegerMargin = 8, kFractionMargin = 19, kAttempts = 6;
    std::vector<Field> fields_;
    std::vector<u64> inverses_;  // of the product of the earlier primes
    std::vector<u64> scale_, digits_, limbs_;

    // Garner's mixed-radix digits of a number, from its residues, which digits_ holds on entry.
    void to_digits() {
        for (size_t i = 1; i < fields_.size(); ++i) {
            const Field& field = fields_[i];
            u64 lower = 0;
            for (size_t j = i; j--;) lower = field.madd(digits_[j], lower, fields_[j].p);
            digits_[i] = field.mul(field.sub(digits_[i], lower), inverses_[i]);
        }
    }

    // Leaves the digits of the modulus of the scaled coefficient. False for zero.
    bool load(const std::vector<const u64*>& residues, size_t k, bool& negative) {
        u64 any = 0;
        for (const u64* row : residues) any |= row[k];
        if (!any) return false;
        for (size_t i = 0; i < fields_.size(); ++i) digits_[i] = fields_[i].mul(residues[i][k], scale_[i]);
        to_digits();
        if ((negative = digits_.back() > fields_.back().p / 2)) {
            for (size_t i = 0; i < fields_.size(); ++i) digits_[i] = fields_[i].p - 1 - digits_[i];
            ++digits_[0];
        }
        return true;
    }

    bool is_small() const { return digits_.back() >> (50 - kIntegerMargin) == 0; }

    // The denominator of the loaded number, from the continued fraction of its two leading digits; or 0.
    u64 denominator() const {
        size_t top = fields_.size() - 1;
        u128 a = fields_[top].p, b = digits_[top];
        if (top) a *= fields_[top - 1].p, b = b * fields_[top - 1].p + digits_[top - 1];
        for (u64 before = 0, q = 1; q >> 40 == 0;) {
            if (b <= a >> kFractionMargin) return b || top > 1 ? q : 0;
            u64 quotient = u64(a / b);
            a = std::exchange(b, a - quotient * b);
            before = std::exchange(q, before + quotient * q);
        }
        return 0;
    }

    void write(std::vector<u64>& words, bool negative, const std::uint16_t* exponents, size_t variables) {
        limbs_.clear();
        for (size_t i = fields_.size(); i--;) {
            u64 carry = digits_[i];
            for (u64& limb : limbs_) {
                u128 t = u128(limb) * fields_[i].p + carry;
                carry = u64(t >> 18 >> 64 ? t / kLimb : u64(t >> 18) / (kLimb >> 18));
                limb = u64(t) - carry * kLimb;
            }
            if (carry) limbs_.push_back(carry);
        }
        write_term(words, negative, limbs_, exponents, variables);
    }

   public:
    explicit Lifter(Span<const u64> primes) : digits_(primes.size) {
        require(primes.size > 0, "a prime is needed");
        for (u64 prime : primes) {
            Field field(prime);
            require(field.bits == 50, "the primes must lie just below 2^50");
            u64 product = 1;
            for (const Field& earlier : fields_) product = field.mul(product, earlier.p);
            inverses_.push_back(field.inv(product));
            fields_.push_back(field);
        }
    }

    // Appends the packed polynomial, or nothing if the primes are too few. The terms ascend in `exponents`.
    // `known` holds the residues of a part of the denominator.
    bool operator()(const std::vector<const u64*>& residues, const u64* known, const std::uint16_t* exponents,
                    size_t terms, size_t variables, std::vector<u64>& words) {
        scale_.assign(known, known + fields_.size());
        const size_t start = words.size();
        bool negative = false;
        for (int round = 0; round < 64; ++round) {
            words.resize(start);
            digits_ = scale_;
            to_digits();
            if (!is_small()) break;
            write(words, false, nullptr, variables);
            int failures = 0;
            u64 found = 0;
            for (size_t k = terms; k-- && failures < kAttempts && found < 2;) {
                if (!load(residues, k, negative)) continue;
                if (!is_small()) found = denominator(), ++failures;
                else if (!failures) write(words, negative, exponents + k * variables, variables);
            }
            if (!failures) return true;
            if (found < 2) break;
            for (size_t i = 0; i < fields_.size(); ++i) scale_[i] = fields_[i].mul(scale_[i], found);
        }
        words.resize(start);
        return false;
    }
};
