"""Every export is read back, by us and by FORM."""

import re
import subprocess
from itertools import pairwise

import pytest
import sympy
from form_bin import form_command

from support import (
    BOX,
    BUBBLE,
    MASSLESS,
    TWO_POINT,
    family,
    formula,
    indices,
    jobs,
    number,
    project,
    reduced,
    reduze,
    refusal,
    table,
    write,
)

TARGETS = ["box[2,1,1,1]", "box[1,1,0,0]", "box[1,3,1,-2]", "boxx12[1,1,2,1]", "boxdiminc2[1,1,1,1]"]


@pytest.fixture
def box(tmp_path):
    return write(project(tmp_path, MASSLESS | {"symbol_to_replace_by_one": "s"}, BOX), {"targets": "\n".join(TARGETS)})


def test_every_format_is_read_back(box):
    expected = reduced(box, TARGETS)
    reduze(box, "reduce", "targets", "-o", "0.m")
    names = ["0.m", "1.inc", "2.mpl", "3.red", "4.json", "5.m"]
    jobs(box, *(("export", {"input_file": a, "output_file": b}) for a, b in pairwise(names)))
    assert table((box / "4.json").read_text()) == expected
    assert (box / "5.m").read_bytes() == (box / "0.m").read_bytes()
    assert expected["box[1,1,0,0]"] == {}


def test_every_spelling_of_a_list(box):
    lists = [
        "box[2,1,1,-1]  # Kira",
        '{ INT["box",3,7,4,1,{2,1,1,-1}] }',
        '{\n INT["box", {2, 1,\n   1, -1}]\n}',
        "box 3 7  4 1  2 1 1 -1",
    ]
    assert len({reduze(write(box, {"list": text}), "reduce", "list").stdout for text in lists}) == 1


def test_form_reads_the_export(box):
    reduze(box, "reduce", "targets", "-o", "rules.inc")
    lefts = re.findall(r"id (INT\(.*\)) =", (box / "rules.inc").read_text())
    program = ["Symbols d,s,t,x,[];", "AutoDeclare Symbol box;", "CFunctions INT,Den;", "Off Statistics;"]
    program += [f"Local R = {'+'.join(lefts)};", "#include rules.inc", "id INT(?a) = 1;"]
    program += ["Multiply replace_(d,7,s,3,t,11);", "id Den(x?) = 1/x;", "Print;", ".end", ""]
    done = subprocess.run(
        [*form_command, "-q", write(box, {"a.frm": "\n".join(program)}) / "a.frm"],
        cwd=box,
        capture_output=True,
        text=True,
    )
    total = sum(number(c, d=7, s=3, t=11) for row in reduced(box, TARGETS).values() for c in row.values())
    assert f"R={total};" in re.sub(r"\s", "", done.stdout), done.stdout


def test_numbers_for_invariants_and_d(box):
    general = reduced(box, TARGETS[:3], d="7/3", t="-5/7")
    assert reduced(box, TARGETS[:3], "--set", "d=7/3", "--set", "t=-5/7") == general
    assert reduced(box, TARGETS[:3], "--set", "d=7/3", "--set", "t=-5/7", "--set", "s=0.5") == reduced(
        box, TARGETS[:3], d="7/3", t="-5/7", s="1/2"
    )
    assert "pole at d = 4" in refusal(box, "reduce", "targets", "--set", "d=4")


@pytest.mark.parametrize("method", ["modular", "exact"])
def test_a_number_of_5000_digits(tmp_path, method):
    """Through the solver, a stored sector, the native format and an export, with a second process."""
    mass = "(10^5000+7)*m2"
    write(project(tmp_path, TWO_POINT, family("f", [["k", mass], "k+p1"])), {"targets": "f[2,0]"})
    ranges = {"sector_selection": {"select": [["f", 1]]}, "identities": {"ibp": [{"r": [1, 2], "s": [0, 0]}]}}
    jobs(
        tmp_path,
        ("reduce_sectors", ranges),
        ("select_reductions", {"input_file": "targets", "output_file": "selected"}),
        ("export", {"input_file": "selected", "output_file": "out.json"}),
        arguments=["--method", method, "-j", 2],
    )
    assert table((tmp_path / "out.json").read_text()) == {"f[2,0]": {"f[1,0]": formula(f"(d-2)/(2*{mass})")}}


def test_large_indices_are_right_or_refused(tmp_path):
    expected = "*".join(f"(d-{2 * k})/({2 * k}*m2)" for k in range(1, 300))
    assert reduced(project(tmp_path, TWO_POINT, BUBBLE), ["bub[300,0]"]) == {
        "bub[300,0]": {"bub[1,0]": formula(expected)}
    }
    assert "beyond ±1,000" in refusal(write(tmp_path, {"targets": "bub[4294967297,0]"}), "reduce", "targets")


def test_the_written_system_gives_the_same_table(box):
    """It is solved here by dense elimination, with numbers for the symbols."""
    write(box, {"targets": "box[2,1,1,1]"})
    rules = table(reduze(box, "reduce", "targets", "--write-system", "system", "--format", "json").stdout)
    blocks = (box / "system").read_text().strip().split("\n\n")
    rows = [dict(line.split("*", 1) for line in block.splitlines()) for block in blocks]
    ((target, expected),) = rules.items()
    names = sorted({name for row in rows for name in row}, key=lambda name: (name in expected, indices(name)))
    point = {"d": 17, "s": 1, "t": 5}
    matrix = sympy.Matrix([[number(formula(row.get(name, "0")), **point) for name in names] for row in rows])
    vector = [1 if name == target else -number(expected.get(name, formula("0")), **point) for name in names]
    assert matrix.rank() == matrix.col_join(sympy.Matrix([vector])).rank()


def test_a_reserved_name_gets_a_warning(tmp_path):
    legs = TWO_POINT | {"kinematic_invariants": [["s", 2], ["E", 2]]}
    write(project(tmp_path, legs, family("f", [["k", "E"], "k+p1"])), {"targets": "f[2,1]"})
    assert "the name E means something else in Mathematica" in reduze(tmp_path, "reduce", "targets").stderr
    assert "warning" not in reduze(tmp_path, "reduce", "targets", "--format", "form").stderr
