"""Other people's real projects, read in place or copied to a scratch folder."""

import pytest

from reduze.app.formats.reading import parse_file
from reduze.ibpgen import read_configuration, read_yaml
from support import PUBLIC, check_table, copy, jobs, needs_public, reduze

pytestmark = needs_public


def test_a_kira_project_of_feynhelpers(tmp_path):
    copy(PUBLIC / "feynhelpers-kira", tmp_path)
    (table,) = tmp_path.glob("results/*/kira_*.m")
    table.unlink()
    reduze(tmp_path, "job.yaml")
    check_table(tmp_path, table, "--unit-scale")
    reduze(tmp_path, "reduce", "targets", "-o", "out.m", "--no-symmetries")
    check_table(tmp_path, "out.m", "--no-symmetries")


@pytest.mark.parametrize("name", ["sunrise", "general_propagators"])
def test_kira_examples_with_both_solvers(tmp_path, name):
    found = []
    for method in ("modular", "exact"):
        folder = copy(PUBLIC / "kira-examples" / name, tmp_path / method)
        reduze(folder, "jobs.yaml", "--method", method)
        found.append(
            {x.relative_to(folder): x.read_bytes() for x in (*folder.glob("results/*/*"), *folder.glob("reductions/*"))}
        )
    assert found[0] == found[1]
    assert len(found[0]) >= 3


@pytest.mark.parametrize("name", ["neatibp-dbox", "pysecdec-ggh/config_1loop", "kira-examples/topo4/config"])
def test_configurations(name):
    assert all(family.templates.count for family in read_configuration(PUBLIC / name).families)


@pytest.mark.parametrize(
    ("loops", "amplitude"), [(1, "amp_ggh1L.sum"), (1, "amp_ggh1L_dmt2.sum"), (2, "amp_ggh2L.sum")]
)
def test_native_combinations(tmp_path, loops, amplitude):
    copy(PUBLIC / f"pysecdec-ggh/config_{loops}loop", tmp_path / "config")
    jobs(
        tmp_path,
        ("insert_reductions", {"input_file": str(PUBLIC / "pysecdec-ggh" / amplitude), "output_file": "out.m"}),
    )
    assert "INT[" in (tmp_path / "out.m").read_text()


def test_syntax_where_the_configuration_is_missing():
    assert len(parse_file(PUBLIC / "gosam-gggh/integralsl2.m")[1]) == 17_466
    assert parse_file(PUBLIC / "neatibp-dbox/target")[0] == "list"
    kind, (equation,) = parse_file(PUBLIC / "pysecdec-box2L/F3_121111100.red")
    assert kind == "native"
    assert any("diminc" in integral.family for integral, _, _ in equation.terms)
    for path in PUBLIC.glob("gosam-gggh/*.yaml"):
        assert read_yaml(path).mapping()["integralfamilies"].items()
