"""The modular solver's tasks are pure functions from bytes to bytes, so that any process can do them."""

import random
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from flint import fmpz_mpoly, fmpz_mpoly_ctx

from reduze.sparsesolve import _kernel
from reduze.sparsesolve.field.probe import SAMPLE_BITS, primes
from reduze.sparsesolve.modular.degree_bounds import find_bounds, find_powers
from reduze.sparsesolve.modular.denominators import Denominators
from reduze.sparsesolve.modular.lines import Slicer
from reduze.sparsesolve.modular.numerators import Batch, find_numerators
from reduze.sparsesolve.modular.sampler import Sample, Sampler
from reduze.sparsesolve.modular.short_tapes import Origins, Shortener
from reduze.sparsesolve.runtime.tasks import pack, unpack

CONTEXT_TAG = b"M"


def make_worker(context: bytes) -> Callable[[bytes], bytes]:
    """Return the function that does tasks on the circuits in `context`."""
    system, *circuits = unpack(context[len(CONTEXT_TAG) :])
    return Worker(list(map(Sampler.from_bytes, circuits)), Shortener.from_bytes(system) if system else None)


class Worker:
    """Does one task for each call.

    A task is a kind and its arguments. Its result starts with a text that is empty unless an unlucky point ended it.
    A task that only samples names its circuit. The others use the first, through `sample` if that is given.
    """

    def __init__(self, samplers: Sequence[Sampler], shortener: Shortener | None, sample: Sample | None = None) -> None:
        self._samplers, self._shortener, self._sample = samplers, shortener, sample or samplers[0]

    def __call__(self, task: bytes) -> bytes:
        kind, *arguments = unpack(task)
        try:
            return pack("", *self._run(kind, arguments))
        except _kernel.Unlucky as accident:
            return pack(str(accident))

    def _run(self, kind: str, arguments: list[Any]) -> tuple[Any, ...]:
        if kind == "sample":
            return (self._samplers[arguments[0]](*arguments[1:]),)
        if kind == "shorten":
            searches, products, *fields = arguments
            short = self._shortener and self._shortener(Origins(*fields), searches, products)
            return (short[0].to_bytes(), short[1]) if short else ()
        sampler, (seed, *arguments) = self._sample, arguments
        chance, moduli = random.Random(f"{kind} {seed}"), primes(SAMPLE_BITS, seed)
        if kind == "numerators":
            nodes, bounds, prime, point, searches, products, *fields = arguments
            origins = Origins(*fields)
            if searches and self._shortener and (short := self._shortener(origins, searches, products)):
                sampler, nodes = short
            return find_numerators(sampler, Batch(nodes, bounds, prime, point, origins.values), moduli, chance)
        slicer = Slicer(self._samplers[0].variables, next(moduli), chance)
        if kind == "bounds":
            return (find_bounds(sampler, slicer, *arguments).astype(np.int32),)
        nodes, names, factors, powers, degrees = arguments
        ring = fmpz_mpoly_ctx.get(tuple(names), "lex")
        common = Denominators(tuple(fmpz_mpoly(text, ring) for text in factors), powers, degrees)
        powers, rests = find_powers(sampler, slicer, nodes, common, chance)
        if np.abs(powers).max(initial=0) > np.iinfo(np.int16).max:
            raise OverflowError("a factor of the result has a power above 32,767")
        return powers.astype(np.int16), rests
