// The Python module: it checks flat arrays, releases the GIL and calls the routines.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include <tuple>

#include "echelon.hpp"
#include "lift.hpp"
#include "newton.hpp"
#include "printer.hpp"
#include "record.hpp"

namespace nb = nanobind;
using Unlocked = nb::gil_scoped_release;

void poll_signals() {
    nb::gil_scoped_acquire lock;
    if (PyErr_CheckSignals()) throw nb::python_error();
}

namespace {

template <class T>
using Vector = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;
template <class T>
using Table = nb::ndarray<T, nb::ndim<2>, nb::c_contig, nb::device::cpu>;

template <class Array>
auto span(const Array& array) {
    return Span<typename Array::Scalar>{array.data(), array.size()};
}

template <class T>
Matrix<T> matrix(const Table<T>& table) {
    return {table.data(), table.shape(0), table.shape(1)};
}

template <class T>
nb::object array(std::vector<T> values) {
    values.reserve(1);
    auto* kept = new std::vector<T>(std::move(values));
    nb::capsule owner(kept, [](void* p) noexcept { delete static_cast<std::vector<T>*>(p); });
    return nb::cast(nb::ndarray<nb::numpy, T, nb::ndim<1>>(kept->data(), {kept->size()}, owner));
}

template <class Work>
auto unlocked(Work work) {
    Unlocked guard;
    return work();
}

const Lanes& lanes_named(const std::string& name, const Field& field) {
    require(field.bits == 50, "the prime must lie just below 2^50");
    for (const Lanes& lanes : instruction_sets())
        if (name.empty() || name == lanes.name) return lanes;
    throw std::invalid_argument("this processor lacks the instruction set " + name);
}

void require_nodes(const Circuit& circuit, Span<const u32> nodes) {
    for (u32 node : nodes) require(node < circuit.values.size(), "a node is out of range");
}

Packed packed(const Vector<u64>& words, const Table<const i64>& bounds, size_t variables) {
    require(bounds.shape(1) == 2, "a polynomial has two bounds");
    return {span(words), span(bounds), variables};
}

void bind_elimination(nb::module_& m) {
    m.def("scale", [](Vector<i64> integers, Vector<u64> residues, u64 prime) {
        require(integers.size() == residues.size(), "the lengths differ");
        Field field(prime);
        std::vector<u64> out(integers.size());
        for (size_t k = 0; k < out.size(); ++k) out[k] = field.mul(field.of(integers.data()[k]), residues.data()[k]);
        return array(std::move(out));
    });
    nb::class_<Echelon>(m, "Echelon")
        .def(nb::init<u64>())
        .def("add",
             [](Echelon& self, Vector<i64> starts, Vector<i64> columns, Vector<u64> values) {
                 return array(unlocked([&] { return self.add(span(starts), span(columns), span(values)); }));
             })
        .def("reduce", [](Echelon& self, Vector<i64> columns, Vector<u64> values) {
            Echelon::Reduced r = unlocked([&] { return self.reduce(span(columns), span(values)); });
            return nb::make_tuple(array(std::move(r.columns)), array(std::move(r.values)), array(std::move(r.rows)),
                                  array(std::move(r.weights)));
        });
}

void bind_circuit(nb::module_& m) {
    m.attr("FIRST_VARIABLE") = kFirstVariable;
    nb::class_<Circuit>(m, "Circuit")
        .def(nb::init<u64>())
        .def("input", [](Circuit& self, u32 number, u64 value) { return self.input(number, value % self.field.p); })
        .def("graph", [](const Circuit& self) { return nb::make_tuple(array(self.starts), array(self.operands)); })
        .def("values",
             [](const Circuit& self, Vector<u32> nodes) {
                 require_nodes(self, span(nodes));
                 std::vector<u64> values;
                 for (u32 node : span(nodes)) values.push_back(self.values[node]);
                 return array(std::move(values));
             })
        .def("dots",
             [](Circuit& self, Vector<i64> starts, Vector<u32> a, Vector<u32> b) {
                 require_starts(span(starts), a.size());
                 require(a.size() == b.size(), "the lengths differ");
                 require_nodes(self, span(a)), require_nodes(self, span(b));
                 std::vector<u32> nodes, pairs;
                 for (size_t i = 0; i + 1 < starts.size(); ++i, pairs.clear()) {
                     u64 value = 0;
                     for (i64 k = starts(i); k < starts(i + 1); ++k) {
                         value = self.field.madd(value, self.values[a(k)], self.values[b(k)]);
                         pairs.insert(pairs.end(), {a(k), b(k)});
                     }
                     nodes.push_back(self.dot(value, pairs));
                 }
                 return array(std::move(nodes));
             })
        .def("monomials",
             [](Circuit& self, Vector<u32> bases, Table<const std::int32_t> powers) {
                 require(powers.shape(1) == bases.size(), "one power a base is needed");
                 require_nodes(self, span(bases));
                 std::vector<u32> nodes(powers.shape(0), Circuit::kOne);
                 std::vector<KeyTable> known(bases.size());
                 for (size_t i = 0; i < nodes.size(); ++i) {
                     for (size_t k = 0; k < bases.size(); ++k) {
                         i64 exponent = powers(i, k);
                         if (!exponent) continue;
                         if (known[k].find(exponent) == kNone) known[k].insert(exponent, self.power(bases(k), exponent));
                         nodes[i] = self.product(nodes[i], known[k].find(exponent));
                     }
                 }
                 return array(std::move(nodes));
             })
        .def("solve", [](Circuit& self, Vector<i64> starts, Vector<i64> columns, Vector<u32> a, Vector<u32> b,
                         Vector<i64> targets, size_t width, size_t free) {
            Recorder::Result r = unlocked([&] {
                return Recorder(self, span(starts), span(columns), span(a), span(b), span(targets), width, free).run();
            });
            return nb::make_tuple(array(std::move(r.starts)), array(std::move(r.columns)), array(std::move(r.nodes)));
        });
    m.def("count_products", [](Vector<i64> starts, Vector<u32> operands, Vector<u32> outputs) {
        return count_products(Graph{span(starts), span(operands)}, span(outputs));
    });
    nb::class_<Tape>(m, "Tape")
        .def("__init__",
             [](Tape* self, Vector<i64> starts, Vector<u32> operands, Vector<u32> outputs) {
                 Unlocked guard;
                 new (self) Tape(Graph{span(starts), span(operands)}, span(outputs));
             })
        .def_ro("products", &Tape::products)
        .def_ro("slots", &Tape::slots)
        .def_ro("levels", &Tape::levels)
        .def("replay", [](const Tape& self, Vector<u64> constants, Table<const u64> points, Table<u64> out, u64 prime,
                          const std::string& instructions) {
            require(out.shape(0) == self.outputs && out.shape(1) == points.shape(0), "the output has the wrong shape");
            for (u32 input : self.inputs)
                require(input < kFirstVariable ? input < constants.size() : input - kFirstVariable < points.shape(1),
                        "an input is out of range");
            Field field(prime);
            Unlocked guard;
            lanes_named(instructions, field).replay(self, field, span(constants), matrix(points), matrix(out));
        });
}

void bind_reconstruction(nb::module_& m) {
    m.def("instruction_sets", [] {
        std::vector<std::string> names;
        for (const Lanes& lanes : instruction_sets()) names.push_back(lanes.name);
        return names;
    });
    m.def("interpolate", [](Table<u64> values, Table<const std::uint16_t> exponents, Table<const u32> orders,
                            Table<const u64> nodes, u64 prime, const std::string& instructions) {
        Field field(prime);
        Unlocked guard;
        interpolate(lanes_named(instructions, field), field, matrix(values), matrix(exponents), matrix(orders),
                    matrix(nodes));
    });
    m.def("multiply", [](Table<const u64> left, Table<const u64> right, Table<u64> out, u64 prime,
                         const std::string& instructions) {
        require(left.shape(1) == right.shape(1) && out.shape(0) == left.shape(0) && out.shape(1) == right.shape(0),
                "the shapes do not fit");
        Field field(prime);
        Unlocked guard;
        lanes_named(instructions, field).multiply(field, matrix(left), matrix(right), matrix(out));
    });
    // A polynomial is accepted only if it takes its expected value at the check point; others come out empty.
    m.def("lift", [](std::vector<Table<const u64>> residues, Vector<u64> primes, Table<const u64> denominators,
                     Table<const std::uint16_t> exponents, u64 check_prime, Vector<u64> point, Vector<u64> expected) {
        size_t count = expected.size(), terms = exponents.shape(0), variables = exponents.shape(1);
        require(residues.size() == primes.size() && denominators.shape(0) == count &&
                    denominators.shape(1) == primes.size() && point.size() == variables,
                "the shapes do not fit");
        for (const auto& table : residues)
            require(table.shape(0) == count && table.shape(1) == terms, "the residues have the wrong shape");
        std::vector<u64> words;
        std::vector<i64> starts{0};
        unlocked([&] {
            Lifter lift(span(primes));
            Evaluator evaluate(check_prime, span(point));
            std::vector<const u64*> rows(residues.size());
            for (size_t i = 0; i < count; ++i) {
                if (i % 256 == 255) poll_signals();
                for (size_t k = 0; k < rows.size(); ++k) rows[k] = matrix(residues[k])[i];
                if (lift(rows, matrix(denominators)[i], exponents.data(), terms, variables, words)) {
                    auto [below, above] = evaluate({words.data() + starts.back(), words.data() + words.size(), variables});
                    if (above != evaluate.field().mul(below, expected(i))) words.resize(size_t(starts.back()));
                }
                starts.push_back(i64(words.size()));
            }
        });
        return nb::make_tuple(array(std::move(words)), array(std::move(starts)));
    });
}

void bind_polynomials(nb::module_& m) {
    m.def("evaluate", [](Vector<u64> words, Table<const i64> bounds, Vector<u64> point, u64 prime) {
        Packed polynomials = packed(words, bounds, point.size());
        return array(unlocked([&] {
            Evaluator evaluate(prime, span(point));
            std::vector<u64> above(polynomials.size()), below(above), scratch(above);
            for (size_t i = 0; i < above.size(); ++i) std::tie(below[i], above[i]) = evaluate(polynomials[i]);
            evaluate.field().invert_all(below.data(), below.size(), scratch.data());
            for (size_t i = 0; i < above.size(); ++i) above[i] = evaluate.field().mul(above[i], below[i]);
            return above;
        }));
    });
    m.def("top_weights", [](Vector<u64> words, Table<const i64> bounds, Vector<i64> weights) {
        Packed polynomials = packed(words, bounds, weights.size());
        std::vector<i64> tops;
        for (size_t i = 0; i < polynomials.size(); ++i) tops.push_back(top_weight(polynomials[i], span(weights)));
        return array(std::move(tops));
    });
    m.def("parse", [](const std::vector<std::string_view>& texts, const std::vector<std::string_view>& denominators,
                      const std::vector<std::string>& names) {
        require(texts.size() == denominators.size(), "the lengths differ");
        std::vector<u64> words;
        std::vector<i64> starts{0};
        for (size_t i = 0; i < texts.size(); ++i) {
            parse(texts[i], denominators[i], names, words);
            starts.push_back(i64(words.size()));
        }
        return nb::make_tuple(array(std::move(words)), array(std::move(starts)));
    });
    m.def("texts", [](Vector<u64> words, Table<const i64> bounds, Table<const std::int32_t> powers,
                      const std::vector<std::string>& names, Vector<i64> weights, i64 unit_weight, int style,
                      std::string open, std::string close, std::vector<std::string> above,
                      std::vector<std::string> below) {
        Packed polynomials = packed(words, bounds, weights.size());
        require(names.size() == weights.size() + 1 && unit_weight >= 0 && style >= 0 && style <= Printer::kFunctions &&
                    powers.shape(0) == polynomials.size() && powers.shape(1) == above.size() &&
                    below.size() == above.size(),
                "the shapes do not fit");
        Printer print(names);
        print.weights = span(weights), print.unit_weight = unit_weight, print.style = Printer::Style(style);
        print.open = open, print.close = close, print.above = above, print.below = below;
        nb::list texts;
        for (size_t i = 0; i < polynomials.size(); ++i) {
            std::string_view text = print(polynomials[i], matrix(powers)[i]);
            texts.append(nb::str(text.data(), text.size()));
        }
        return texts;
    });
}

}  // namespace

NB_MODULE(_kernel, m) {
    nb::exception<Unlucky>(m, "Unlucky", PyExc_ArithmeticError);
    bind_elimination(m);
    bind_circuit(m);
    bind_reconstruction(m);
    bind_polynomials(m);
}
