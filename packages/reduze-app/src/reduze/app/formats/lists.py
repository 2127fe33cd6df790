"""Lists of integrals."""

import re
from collections.abc import Iterator
from pathlib import Path

from reduze.ibpgen import Configuration, InputError, Integral, excerpt, read_text

MOST_BYTES = 256 << 20

_NAME = r"[A-Za-z_][A-Za-z0-9_]*+"
_NUMBERS = r"[-+\d\s,]*+"
# INT["f",t,id,r,s,{1,2}] and INT["f",{1,2}], their Maple and FORM forms, and Kira's f[1,2].
INTEGRAL = re.compile(
    rf"""INT\s*[\[(]\s*"?({_NAME})"?\s*,({_NUMBERS})(?:\[\]\s*,({_NUMBERS})|[{{\[]({_NUMBERS})[}}\]]\s*)[\])]"""
    rf"""|(?<![\w])({_NAME})\s*[\[(](?=\s*[-+]?\s*\d)({_NUMBERS})[\])]""",
    re.ASCII,
)
NATIVE = re.compile(rf"[ \t]*({_NAME})((?:[ \t]+\d+){{4}})((?:[ \t]+[-+]?\d+)++)[ \t]*$", re.ASCII | re.MULTILINE)
_ITEM = re.compile(rf"{INTEGRAL.pattern}|^{NATIVE.pattern}|([^\s,{{}}])", re.ASCII | re.MULTILINE)


def read_source(path: Path, limit: int | None = None) -> str:
    """A file's text without comments and continuations. Every line keeps its number."""
    text = read_text(path, limit)
    if "(*" in text or "#" in text:
        text = re.sub(r"\(\*(?:.*?\*\)|.*)|#[^\n]*", _blank, text, flags=re.DOTALL)
    if "\\\n" in text:
        text = re.sub(
            r"(?m)^(?:[^\n]*\\\n)++[^\n]*", lambda m: m[0].replace("\\\n", "") + "\n" * m[0].count("\n"), text
        )
    return text


def _blank(comment: re.Match[str]) -> str:
    # An open comment stays, so that it is reported.
    return comment[0] if comment[0][0] == "(" and not comment[0].endswith("*)") else "\n" * comment[0].count("\n")


def make_integral(family: str, labels: list[str], indices: list[str]) -> Integral:
    """From the texts of t, id, r and s, if they are given, and of the indices."""
    try:
        integral = Integral(family, tuple(map(int, indices)))
        given = list(map(int, labels))
    except ValueError:
        tidy = [re.sub(r"(?<=[-+])\s+", "", index) for index in indices]
        if tidy != indices:
            return make_integral(family, labels, tidy)
        raise InputError(f"the indices {excerpt(','.join(indices))} are not whole numbers between commas") from None
    if given and given != (derived := [integral.t, integral.sector.id, integral.r, integral.s]):
        cause = f"{excerpt(str(integral))} has t, id, r, s = {derived}, not {excerpt(str(given))}"
        raise InputError(cause, remedy="correct the labels or the indices")
    return integral


def matched_integral(match: re.Match[str]) -> Integral:
    """What `INTEGRAL` found."""
    if match[5]:
        return make_integral(match[5], [], match[6].split(","))
    return make_integral(match[1], match[2].split(",")[:-1], (match[3] or match[4] or "").split(","))


def scan_integrals(text: str, path: Path, configuration: Configuration | None) -> Iterator[tuple[Integral, int]]:
    """Each integral of a list with its line. Without a configuration only the syntax is checked."""
    line, position = 1, 0
    for match in _ITEM.finditer(text):
        line, position = line + text.count("\n", position, match.start()), match.start()
        try:
            if match[10]:
                found = excerpt(text[position : position + 100].partition("\n")[0])
                raise InputError(f"expected an integral, found {found}", remedy='write f[1,0] or INT["f",{1,0}]')
            integral = (
                make_integral(match[7], match[8].split(), match[9].split()) if match[7] else matched_integral(match)
            )
            if configuration:
                configuration.check(integral)
        except InputError as error:
            raise error.at(path, line) from None
        yield integral, line
    if text.count("{") != text.count("}"):
        raise InputError("the braces of the list do not match", path=path, line=line, remedy="check that it is whole")


def read_integrals(path: Path, configuration: Configuration | None) -> list[Integral]:
    """In any of the spellings, each once."""
    found = scan_integrals(read_source(path, MOST_BYTES), path, configuration)
    return list(dict.fromkeys(integral for integral, _ in found))
