"""Labels, components and twists on random small graphs, against brute force and networkx."""

from collections import Counter
from itertools import combinations, combinations_with_replacement, permutations
from math import factorial, prod

import networkx
from hypothesis import given, settings
from hypothesis import strategies as st

from reduze.feyngraph import (
    Graph,
    Polynomial,
    automorphisms,
    biconnected_components,
    canonical_label,
    graph_from_momenta,
    isomorphism,
    renaming,
    self_renamings,
    symanzik,
    to_networkx,
    triconnected_components,
    twist_isomorphism,
    twist_label,
    twists,
)

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=80)
colours = st.sampled_from(["", "m"])


@st.composite
def graphs(draw, vertices=4, edges=6, legs=3):
    vertex = st.integers(0, vertices - 1)
    return Graph(
        draw(st.lists(st.tuples(vertex, vertex, colours), max_size=edges)),
        draw(st.lists(st.tuples(vertex, colours), max_size=legs)),
    )


@st.composite
def bridgeless_graphs(draw, ears=4, legs=0):
    """Grown by ears, as every connected graph without a bridge can be."""
    edges, size = [], 1
    for _ in range(draw(st.integers(1, ears))):
        start, end = draw(st.integers(0, size - 1)), draw(st.integers(0, size - 1))
        inner = draw(st.integers(0, 2))
        path = [start, *range(size, size + inner), end]
        size += inner
        edges += [(path[i], path[i + 1], draw(colours)) for i in range(inner + 1)]
    count = draw(st.sampled_from([0, *range(2, legs + 1)]))
    return Graph(edges, [(draw(st.integers(0, size - 1)), str(j + 1)) for j in range(count)])


def scrambled(graph, random):
    """The same graph with its vertices renamed, its edges and legs reordered, and some edges reversed."""
    names = dict(zip(graph.vertices, random.sample(range(100), len(graph.vertices)), strict=True))
    edges = [(*random.sample([names[tail], names[head]], 2), colour) for tail, head, colour in graph.edges]
    legs = [(names[vertex], colour) for vertex, colour in graph.legs]
    return Graph(random.sample(edges, len(edges)), random.sample(legs, len(legs)))


def relabellings(graph):
    for order in permutations(graph.vertices):
        edges = sorted((*sorted(map(order.index, edge[:2])), edge.colour) for edge in graph.edges)
        yield tuple(edges), tuple(sorted((order.index(vertex), colour) for vertex, colour in graph.legs))


def networkx_isomorphic(first, second):
    def undirected(graph):
        result = networkx.MultiGraph(to_networkx(graph).edges(data=True, keys=True))
        networkx.set_node_attributes(result, {node: isinstance(node, str) for node in result}, "outer")
        return result

    def same_colours(ours, theirs):
        return Counter(e["colour"] for e in ours.values()) == Counter(e["colour"] for e in theirs.values())

    return networkx.is_isomorphic(undirected(first), undirected(second), dict.__eq__, same_colours)


def group_order(generators, identity, compose):
    elements, reached = {identity}, [identity]
    for element in reached:
        for product in (compose(element, generator) for generator in generators):
            if product not in elements:
                elements.add(product)
                reached.append(product)
    return len(elements)


def assert_is_isomorphism(first, second, edge_map):
    pairs = set()
    for edge, image, sign in zip(first.edges, edge_map.edges, edge_map.signs, strict=True):
        assert edge.colour == second.edges[image].colour
        pairs |= set(zip(edge[:2], second.edges[image][:2][::sign], strict=True))
    for leg, image in zip(first.legs, edge_map.legs, strict=True):
        assert leg.colour == second.legs[image].colour
        pairs.add((leg.vertex, second.legs[image].vertex))
    assert len(pairs) == len({image for _, image in pairs}) == len(first.vertices)
    assert sorted(edge_map.edges) == list(range(len(second.edges)))


def route(graph):
    """Momenta for the edges and legs of a connected graph, along a spanning tree that networkx finds."""
    plain = to_networkx(Graph(graph.edges)).to_undirected()
    tree = networkx.minimum_spanning_tree(plain)
    branches = {key for _, _, key in tree.edges(keys=True)}
    chords = [i for i in range(len(graph.edges)) if i not in branches]
    flows = [(graph.edges[i].head, graph.edges[i].tail) for i in chords]
    flows += [(leg.vertex, graph.legs[-1].vertex) for leg in graph.legs[:-1]]
    momenta = [[0] * len(flows) for _ in graph.edges]
    for column, (start, end) in enumerate(flows):
        for here, there in networkx.utils.pairwise(networkx.shortest_path(tree, start, end)):
            (i,) = tree[here][there]
            momenta[i][column] = 1 if graph.edges[i].tail == here else -1
    for column, i in enumerate(chords):
        momenta[i][column] = 1
    legs = [[int(column == own) for column in range(len(flows))] for own in range(len(chords), len(flows))]
    if legs:
        legs.append([-sum(column) for column in zip(*legs, strict=True)])
    return momenta, legs


def conserves(graph, momenta, legs):
    balance = Counter()
    for (tail, head, _), momentum in zip(graph.edges, momenta, strict=True):
        for column, entry in enumerate(momentum):
            balance[tail, column] -= entry
            balance[head, column] += entry
    for (vertex, _), momentum in zip(graph.legs, legs, strict=True):
        for column, entry in enumerate(momentum):
            balance[vertex, column] += entry
    return not any(balance.values())


@seeded
@given(st.lists(graphs(vertices=3, edges=3, legs=2), min_size=4, max_size=6))
def test_labels_agree_with_brute_force_and_networkx(sample):
    for first, second in combinations(sample, 2):
        same = min(relabellings(first)) == min(relabellings(second))
        assert (canonical_label(first) == canonical_label(second)) == same
        assert (isomorphism(first, second) is not None) == same
        assert networkx_isomorphic(first, second) == same


def test_labels_sort_all_small_coloured_multigraphs_as_brute_force_does():
    edges = [(a, b, c) for a, b in combinations_with_replacement(range(4), 2) for c in ("", "m")]
    sample = [Graph(chosen) for chosen in combinations_with_replacement(edges, 3)]
    pairs = {(canonical_label(graph), min(relabellings(graph))) for graph in sample}
    assert len(pairs) == len({label for label, _ in pairs}) == len({form for _, form in pairs})


@seeded
@given(graphs(vertices=6, edges=9), st.randoms())
def test_a_scrambled_graph_is_mapped_back(graph, random):
    other = scrambled(graph, random)
    assert canonical_label(other) == canonical_label(graph)
    assert_is_isomorphism(graph, other, isomorphism(graph, other))


@seeded
@given(graphs(edges=4))
def test_automorphisms_generate_the_whole_group(graph):
    generators = automorphisms(graph)
    for generator in generators:
        assert_is_isomorphism(graph, graph, generator)

    def compose(first, second):
        signs = tuple(sign * second[1][i] for i, sign in zip(first[0], first[1], strict=True))
        return tuple(second[0][i] for i in first[0]), signs, tuple(second[2][j] for j in first[2])

    forms = list(relabellings(graph))
    repeats = [*Counter(forms[0][0]).values(), *Counter(forms[0][1]).values()]
    self_loops = sum(edge.tail == edge.head for edge in graph.edges)
    identity = (tuple(range(len(graph.edges))), (1,) * len(graph.edges), tuple(range(len(graph.legs))))
    expected = forms.count(forms[0]) * prod(map(factorial, repeats)) * 2**self_loops
    assert group_order(generators, identity, compose) == expected


@seeded
@given(graphs(vertices=7, edges=10))
def test_blocks_agree_with_networkx(graph):
    simple = networkx.Graph(edge[:2] for edge in graph.edges if edge.tail != edge.head)
    expected = [(i,) for i, edge in enumerate(graph.edges) if edge.tail == edge.head]
    for block in networkx.biconnected_components(simple):
        expected.append(tuple(i for i, (a, b, _) in enumerate(graph.edges) if a != b and {a, b} <= block))
    assert sorted(biconnected_components(graph)) == sorted(expected)


@seeded
@given(graphs(vertices=7, edges=14) | bridgeless_graphs(ears=7))
def test_triconnected_parts_are_what_they_claim_and_glue_back(graph):
    parts = triconnected_components(graph)
    owners = {}
    for place, (kind, edges) in enumerate(parts):
        part = networkx.MultiGraph(list(edges.values()))
        if kind == "bond":
            assert len(part) == 2
        elif kind == "polygon":
            assert networkx.is_connected(part) and {degree for _, degree in part.degree} == {2}
        else:
            assert networkx.Graph(part).size() == len(edges) and networkx.node_connectivity(part) >= 3
        for key in edges:
            owners.setdefault(key, []).append(place)
    tree = networkx.empty_graph(len(parts), networkx.MultiGraph)
    for key in [key for key in owners if key < 0]:
        first, second = (parts[place] for place in owners[key])
        assert first.edges[key] == second.edges[key]
        assert first.kind != second.kind or first.kind == "rigid"
        assert min(len(first.edges), len(second.edges)) >= 3
        tree.add_edge(*owners[key])
    assert not parts or networkx.is_forest(tree)
    glued = sorted((key, ends) for part in parts for key, ends in part.edges.items() if key >= 0)
    assert glued == [(i, edge[:2]) for i, edge in enumerate(graph.edges)]


@seeded
@given(bridgeless_graphs(legs=4), st.randoms())
def test_any_series_of_twists_keeps_the_label_and_the_momenta(graph, random):
    momenta, legs = route(graph)
    twisted = graph
    for _ in range(4):
        twisted = random.choice(list(twists(twisted)) or [twisted])
        assert twisted.legs == graph.legs and conserves(twisted, momenta, legs)
    other = scrambled(twisted, random)
    assert twist_label(other) == twist_label(graph)

    edge_map = twist_isomorphism(graph, other)
    carried = sorted(zip(edge_map.edges, edge_map.signs, momenta, strict=True))
    carried_legs = [momentum for _, momentum in sorted(zip(edge_map.legs, legs, strict=True))]
    assert conserves(other, [[sign * entry for entry in momentum] for _, sign, momentum in carried], carried_legs)


def test_twist_labels_agree_exactly_when_first_symanzik_polynomials_do():
    """On every connected bridgeless vacuum graph with six edges, products of loops included."""
    shapes = {(): Graph([])}
    finished = {}
    while shapes:
        _, graph = shapes.popitem()
        size = len(graph.vertices) or 1
        for start, end in combinations_with_replacement(range(size), 2):
            for inner in range(6 - len(graph.edges)):
                path = [start, *range(size, size + inner), end]
                grown = Graph([*graph.edges, *networkx.utils.pairwise(path)])
                (finished if len(grown.edges) == 6 else shapes)[canonical_label(grown)] = grown

    def lowest_form(graph):
        trees = symanzik(graph).first
        return min(tuple(sorted(sum(1 << order[i] for i in cut) for cut in trees)) for order in permutations(range(6)))

    pairs = {(twist_label(graph), lowest_form(graph)) for graph in finished.values()}
    assert len(pairs) == len({label for label, _ in pairs}) == len({form for _, form in pairs})
    assert 20 < len(pairs) < len(finished)


@seeded
@given(st.lists(bridgeless_graphs(ears=5), min_size=3, max_size=5), st.randoms())
def test_twist_labels_follow_coloured_polynomials_on_larger_graphs(sample, random):
    def polynomial(graph):
        size = range(len(graph.edges))
        terms = {tuple(int(i in cut) for i in size): "1" for cut in symanzik(graph).first}
        return Polynomial([edge.colour for edge in graph.edges], terms)

    # Moving the colours about makes near misses, which independent random graphs rarely are.
    moved = random.sample([edge.colour for edge in sample[0].edges], len(sample[0].edges))
    sample.append(Graph((*edge[:2], colour) for edge, colour in zip(sample[0].edges, moved, strict=True)))
    for first, second in combinations(sample, 2):
        same = renaming(polynomial(first), polynomial(second)) is not None
        assert (twist_label(first) == twist_label(second)) == same


@seeded
@given(bridgeless_graphs(legs=4))
def test_a_graph_is_found_again_from_its_momenta(graph):
    momenta, legs = route(graph)
    found = graph_from_momenta(momenta, legs, graph.loops, colours=[edge.colour for edge in graph.edges])
    assert found.loops == graph.loops and conserves(found, momenta, legs)
    assert twist_label(found) == twist_label(graph)


terms = st.dictionaries(st.tuples(*[st.integers(0, 2)] * 3), st.sampled_from("st"), max_size=3)


@seeded
@given(terms, terms, st.permutations(range(3)))
def test_renamings_agree_with_brute_force(first, unrelated, order):
    def renamed(images):
        return {tuple(powers[images.index(i)] for i in range(3)): c for powers, c in first.items()}

    for second in (unrelated, renamed(order)):
        expected = [images for images in permutations(range(3)) if renamed(images) == second]
        assert renaming(Polynomial("xxx", first), Polynomial("xxx", second)) in (expected or [None])
    generators = self_renamings(Polynomial("xxx", first))
    size = group_order(generators, (0, 1, 2), lambda a, b: tuple(b[i] for i in a))
    assert size == sum(renamed(images) == first for images in permutations(range(3)))
