"""What the kernel's routines compute, in plain Python."""

import math
from fractions import Fraction


class Echelon:
    """Rows are dictionaries. The weights of the given rows ride along under negative keys."""

    def __init__(self, prime):
        self.prime, self.pivots, self.count = prime, {}, 0

    def reduce(self, row):
        row = dict(row)
        while solved := [column for column, value in row.items() if value and column in self.pivots]:
            factor = row[max(solved)]
            for column, value in self.pivots[max(solved)].items():
                row[column] = (row.get(column, 0) - factor * value) % self.prime
        return {column: value for column, value in row.items() if value}

    def add(self, row):
        self.count += 1
        row = self.reduce(row | {-self.count: self.prime - 1})
        if (lead := max(row)) < 0:
            return -1
        self.pivots[lead] = {
            column: value * pow(row[lead], -1, self.prime) % self.prime for column, value in row.items()
        }
        return lead


def replay(nodes, inputs, prime):
    """The values of a circuit: () is zero, (input, 0) an input, (a,) an inverse, (c, a, b, ...) is c + a b + ..."""
    values = []
    for node in nodes:
        if len(node) % 2 == 0:
            values.append(inputs[node[0]] if node else 0)
        elif len(node) == 1:
            values.append(pow(values[node[0]], -1, prime))
        else:
            values.append(
                (values[node[0]] + sum(values[a] * values[b] for a, b in zip(node[1::2], node[2::2], strict=True)))
                % prime
            )
    return values


def products(nodes, outputs):
    needed, waiting = set(), list(outputs)
    while waiting:
        if (k := waiting.pop()) not in needed and len(nodes[k]) % 2:
            needed.add(k)
            waiting += nodes[k]
    return sum(3 if len(nodes[k]) == 1 else len(nodes[k]) // 2 for k in needed)


def evaluate(terms, point, prime):
    """A polynomial is a map from exponents to rational numbers."""
    total = sum(
        Fraction(c) * math.prod(x**n for x, n in zip(point, exponents, strict=True)) for exponents, c in terms.items()
    )
    return total.numerator * pow(total.denominator, -1, prime) % prime


def multiply(left, right, prime):
    return [[sum(a * b for a, b in zip(row, other, strict=True)) % prime for other in right] for row in left]
