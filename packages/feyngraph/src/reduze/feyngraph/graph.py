"""Multigraphs with coloured, oriented edges and external legs."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Edge(NamedTuple):
    """A line whose momentum flows from `tail` to `head`. The colour stands for its mass or its field."""

    tail: int
    head: int
    colour: str = ""


class Leg(NamedTuple):
    """An external line whose momentum flows into `vertex`. Legs of one colour may be exchanged."""

    vertex: int
    colour: str = ""


class EdgeMap(NamedTuple):
    """Edge i goes to edge `edges[i]`, against its direction where `signs[i]` is -1; leg j to `legs[j]`."""

    edges: tuple[int, ...]
    signs: tuple[int, ...]
    legs: tuple[int, ...]


@dataclass(frozen=True, init=False)
class Graph:
    """A multigraph; self-loops are allowed. Edges and legs are known by their positions.

    >>> bubble = Graph([(0, 1, "m"), (1, 0, "m")], legs=[(0, "in"), (1, "out")])
    >>> bubble.vertices, bubble.loops
    ((0, 1), 1)
    """

    edges: tuple[Edge, ...]
    legs: tuple[Leg, ...]

    def __init__(
        self, edges: Iterable[tuple[int, int] | tuple[int, int, str]], legs: Iterable[tuple[int] | tuple[int, str]] = ()
    ) -> None:
        object.__setattr__(self, "edges", tuple(Edge(*edge) for edge in edges))
        object.__setattr__(self, "legs", tuple(Leg(*leg) for leg in legs))

    @property
    def vertices(self) -> tuple[int, ...]:
        """The vertices that an edge or a leg touches, ascending."""
        ends = {end for edge in self.edges for end in (edge.tail, edge.head)}
        return tuple(sorted(ends | {leg.vertex for leg in self.legs}))

    @property
    def loops(self) -> int:
        """The number of independent cycles."""
        return len(self.edges) - len(spanning_forest(self.edges))

    def joined(self) -> "Graph":
        """The vacuum graph in which all legs start at one new vertex. They follow the edges, in order."""
        infinity = max(self.vertices, default=0) + 1
        edges = [Edge(tail, head, f"edge {colour}") for tail, head, colour in self.edges]
        return Graph(edges + [Edge(infinity, vertex, f"leg {colour}") for vertex, colour in self.legs])


class Partition:
    """Disjoint sets of integers (union-find). An integer that was never merged is alone."""

    def __init__(self) -> None:
        self._parents: dict[int, int] = {}

    def root(self, item: int) -> int:
        while item in self._parents:
            item = self._parents[item]
        return item

    def merge(self, first: int, second: int) -> bool:
        """Unite two sets, and tell whether they were apart."""
        low, high = sorted((self.root(first), self.root(second)))
        if low != high:
            self._parents[high] = low
        return low != high


def spanning_forest(edges: Sequence[Edge]) -> list[int]:
    """The positions of the earliest edges that close no cycle."""
    trees = Partition()
    return [i for i, edge in enumerate(edges) if trees.merge(edge.tail, edge.head)]


def fundamental_cycles(edges: Sequence[Edge], forest: Sequence[int]) -> Iterator[dict[int, int]]:
    """For each edge outside `forest`, in order, the cycle that it closes, as {edge: direction}."""
    steps: dict[int, list[tuple[int, int, int]]] = {}
    for i in forest:
        steps.setdefault(edges[i].tail, []).append((edges[i].head, i, 1))
        steps.setdefault(edges[i].head, []).append((edges[i].tail, i, -1))
    for chord in sorted(set(range(len(edges))) - set(forest)):
        paths = {edges[chord].head: {chord: 1}}
        reached = [edges[chord].head]
        for vertex in reached:
            for other, i, direction in steps.get(vertex, ()):
                if other not in paths:
                    paths[other] = paths[vertex] | {i: direction}
                    reached.append(other)
        yield paths[edges[chord].tail]
