// The Python module, with the bindings of elimination and recording.
#include "bindings.hpp"
#include "echelon.hpp"
#include "lattice.hpp"
#include "least_fill.hpp"
#include "record.hpp"

void poll_signals() {
    nb::gil_scoped_acquire lock;
    if (PyErr_CheckSignals()) throw nb::python_error();
}

namespace {

void require_nodes(const Circuit& circuit, Span<const u32> nodes) {
    for (u32 node : nodes) require(node < circuit.values.size(), "a node is out of range");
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
        .def_ro("work", &Echelon::work)
        .def_prop_ro("bytes", &Echelon::bytes)
        .def("columns", [](const Echelon& self) { return array(self.keys()); })
        .def("rename", [](Echelon& self, Vector<i64> columns) { unlocked([&] { self.rename(span(columns)); }); })
        .def("add",
             [](Echelon& self, Vector<i64> starts, Vector<i64> columns, Vector<u64> values, Vector<i64> floors, bool threaded) {
                 return array(unlocked([&] { return self.add(span(starts), span(columns), span(values), span(floors), threaded); }));
             })
        .def("saved", [](const Echelon& self, i64 first) { return array(unlocked([&] { return self.saved(first); })); })
        .def("restore",
             [](Echelon& self, size_t count, Vector<i64> columns, Vector<u64> words) {
                 return array(unlocked([&] { return self.restore(count, span(columns), span(words)); }));
             })
        .def("reduce", [](Echelon& self, Vector<i64> columns, Vector<u64> values) {
            Echelon::Reduced r = unlocked([&] { return self.reduce(span(columns), span(values)); });
            return nb::make_tuple(array(std::move(r.columns)), array(std::move(r.values)), array(std::move(r.rows)),
                                  array(std::move(r.weights)));
        });
}

void bind_lattice(nb::module_& m) {
    nb::class_<Lattice>(m, "Lattice")
        .def(nb::init<size_t>())
        .def("__len__", &Lattice::size)
        .def("number", [](Lattice& self, Table<const i64> points) { return array(self.number(matrix(points))); })
        .def("points",
             [](const Lattice& self, Vector<i64> numbers) {
                 std::vector<i64> points;
                 points.reserve(numbers.size() * self.width());
                 for (i64 number : span(numbers)) {
                     require(size_t(number) < self.size(), "a number is out of range");
                     auto first = self.points.begin() + number * i64(self.width());
                     points.insert(points.end(), first, first + i64(self.width()));
                 }
                 return array(std::move(points));
             })
        .def("rows", [](Lattice& self, Vector<i64> starts, Vector<i64> shift, Table<const i64> shifts,
                        Table<const i64> weights, Vector<i64> at, Vector<i64> which, Vector<i64> least) {
            Recurrences recurrences{span(starts), span(shift), matrix(shifts), matrix(weights)};
            Lattice::Rows r = unlocked([&] { return self.rows(recurrences, span(at), span(which), span(least)); });
            return nb::make_tuple(array(std::move(r.starts)), array(std::move(r.unknowns)),
                                  array(std::move(r.multipliers)), array(std::move(r.terms)));
        });
}

void bind_circuit(nb::module_& m) {
    nb::class_<Circuit>(m, "Circuit")
        .def(nb::init<u64>())
        .def("input", [](Circuit& self, u32 number, u64 value) { return self.input(number, value % self.field.p); })
        .def("graph", [](const Circuit& self) { return nb::make_tuple(array(self.starts), array(self.operands)); })
        .def("release",
             [](Circuit& self) {
                 Circuit old = std::exchange(self, Circuit(self.field.p));
                 return nb::make_tuple(array(std::move(old.starts)), array(std::move(old.operands)));
             })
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
                         Vector<i64> targets, size_t width, size_t free, size_t ordered_products, bool threaded, size_t memory) {
            Recorder::Result r = unlocked([&] {
                return Recorder(self, span(starts), span(columns), span(a), span(b), span(targets), width, free)
                    .run(ordered_products, threaded, memory);
            });
            return nb::make_tuple(array(std::move(r.starts)), array(std::move(r.columns)), array(std::move(r.nodes)));
        })
        // Also gives the columns that turned out to be zero.
        .def("solve_sparingly", [](Circuit& self, Vector<i64> starts, Vector<i64> columns, Vector<u32> a, Vector<u32> b,
                                   Vector<i64> targets, size_t width, size_t free) {
            auto [r, zeros] = unlocked([&] {
                Recorder recorder(self, span(starts), span(columns), span(a), span(b), span(targets), width, free);
                const LeastFill order(self.field, recorder.rows(), starts.size() - 1, width, free);
                return std::pair(recorder.run(order.pivots, false), order.zeros());
            });
            return nb::make_tuple(array(std::move(r.starts)), array(std::move(r.columns)), array(std::move(r.nodes)),
                                  array(std::move(zeros)));
        });
}

}  // namespace

NB_MODULE(_kernel, m) {
    nb::exception<Unlucky>(m, "Unlucky", PyExc_ArithmeticError);
    nb::exception<TooLong>(m, "TooLong", PyExc_MemoryError);
    bind_elimination(m);
    bind_lattice(m);
    bind_circuit(m);
    bind_tape(m);
    bind_reconstruction(m);
    bind_polynomials(m);
}
