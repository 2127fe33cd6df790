"""The reference problems."""

import pytest

from support import check_table, masters, problem, reduze

QUICK = [
    "box",
    "kite",
    "eikonal",
    "cutdecay",
    "vacuum3",
    "xvertex",
    "dbox",
    "xbox",
    "prop3",
    "ladder3",
    "box3",
    "ttbar_a",
]
LARGE = ["pentabox", "box1l", "diamond3l", "tth2l_b16", "xbox2l2m", "box2l"]


def long(*names):
    return [pytest.param(name, marks=pytest.mark.long) for name in names]


@pytest.mark.parametrize("name", [*QUICK, "ttbar_x", "ttbar_b", *long("diamond2l", *LARGE)])
def test_default_options(tmp_path, name):
    reduze(problem(tmp_path, name), "reduce", "targets", "-o", "out.m")
    check_table(tmp_path, "out.m")


@pytest.mark.parametrize("name", [*QUICK, "ttbar_x", "ttbar_b"])
def test_without_symmetries(tmp_path, name):
    reduze(problem(tmp_path, name), "reduce", "targets", "-o", "out.m", "--no-symmetries")
    check_table(tmp_path, "out.m", "--no-symmetries")


@pytest.mark.parametrize("name", [*QUICK, "diamond2l", *long("diamond3l")])
def test_both_solvers_write_the_same_bytes(tmp_path, name):
    problem(tmp_path, name)
    for method in ("modular", "exact"):
        reduze(tmp_path, "reduce", "targets", "-o", f"{method}.m", "--method", method)
    assert (tmp_path / "modular.m").read_bytes() == (tmp_path / "exact.m").read_bytes()


@pytest.mark.parametrize(
    ("name", "flags", "count"),
    [
        ("dbox", [], 8),
        ("xbox", [], 12),
        ("box3", [], 26),
        ("pentabox", [], 61),
        ("vacuum3", [], 5),
        ("dbox", ["--no-symmetries"], 12),
        ("kite", ["--no-symmetries"], 13),
        ("ttbar_b", ["--no-symmetries"], 64),
        ("ttbar_b", ["--prefer-dots"], 38),
    ],
)
def test_master_counts(tmp_path, name, flags, count):
    assert len(masters(problem(tmp_path, name), *flags)) == count


@pytest.mark.parametrize("method", ["modular", "exact"])
def test_a_cap_on_memory_changes_no_byte(tmp_path, method):
    problem(tmp_path, "diamond2l")
    reduze(tmp_path, "reduce", "targets", "-o", "free.m")
    reduze(tmp_path, "reduce", "targets", "-o", "capped.m", "--memory", "200M", "--method", method)
    assert (tmp_path / "free.m").read_bytes() == (tmp_path / "capped.m").read_bytes()


def test_too_little_memory_is_refused_beforehand(tmp_path):
    done = reduze(problem(tmp_path, "box"), "reduce", "targets", "-o", "out.m", "--memory", "50M", status=2)
    assert "at least 200M" in done.stderr
    assert not (tmp_path / "out.m").exists()
