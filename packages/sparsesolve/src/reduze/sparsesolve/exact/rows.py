"""Equations and solved unknowns, as polynomials or as text, whichever is asked for."""

from dataclasses import dataclass

from flint import fmpz, fmpz_mpoly

from reduze.sparsesolve.factoring import Factored, Factors, unpacked


@dataclass(eq=False, slots=True)
class Row:
    """An equation, or the value of the unknown `solves`. Columns descend, and `size` counts monomials.

    A manager needs only these; it converts the coefficients when it must, and may drop them once stored.
    """

    solves: int | None
    columns: list[int]
    size: int
    values: list[Factored] | None = None
    data: bytes | None = None

    @staticmethod
    def of(solves: int | None, terms: dict[int, Factored]) -> "Row":
        columns = sorted(terms, reverse=True)
        values = [terms[column] for column in columns]
        return Row(solves, columns, sum(len(value.numerator) for value in values), values)

    @staticmethod
    def equation(terms: dict[int, fmpz_mpoly]) -> "Row":
        return Row.of(None, {column: Factored(value, 1, 0) for column, value in terms.items()})

    @property
    def head(self) -> tuple[int | None, list[int], int]:
        return self.solves, self.columns, self.size

    def coefficients(self, factors: Factors) -> list[Factored]:
        if self.values is None:
            assert self.data is not None
            names, *lines = self.data.decode().split("\n")
            units = [factors.unit(text) for text in names.split(";") if text]
            values = []
            for line in lines:
                numerator, number, *pairs = line.split(";")
                powers = sum(units[int(k)] * int(n) for k, n in zip(pairs[::2], pairs[1::2], strict=True))
                values.append(Factored(fmpz_mpoly(numerator, factors.ring), int(fmpz(number)), powers))
            self.values = values
        return self.values

    def text(self, factors: Factors) -> bytes:
        """A line with the factors, then one for each coefficient. Each process has its own list of factors."""
        if self.data is None:
            assert self.values is not None
            places: dict[int, int] = {}
            lines = [
                f"{numerator};{fmpz(number)}"
                + "".join([f";{places.setdefault(k, len(places))};{power}" for k, power in unpacked(powers)])
                for numerator, number, powers in self.values
            ]
            self.data = "\n".join([";".join(factors.texts[k] for k in places), *lines]).encode()
        return self.data
