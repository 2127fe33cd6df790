"""All checks. `nox` runs the quick ones; `nox -l` lists the others."""

import shutil
import tempfile
from functools import cache
from pathlib import Path

import nox

nox.options.default_venv_backend = "virtualenv"
nox.options.sessions = ["lint", "layers", "types", "package", "integration", "install"]

ROOT = Path(__file__).parent.resolve()
PACKAGES = ["feyngraph", "sparsesolve", "jobcenter", "ibpgen", "qgrafio", "reduze-app"]
WHEELS = ROOT / ".nox" / "wheels"
PROJECT = nox.project.load_toml(ROOT / "pyproject.toml")


def group(name: str) -> tuple[str, ...]:
    return tuple(nox.project.dependency_groups(PROJECT, name))


@cache
def fresh_wheels() -> Path:
    shutil.rmtree(WHEELS, ignore_errors=True)
    return WHEELS


def wheel(session: nox.Session, source: Path) -> str:
    """Built once for each call of nox."""
    name = nox.project.load_toml(source / "pyproject.toml")["project"]["name"].replace("-", "_")
    if not list(fresh_wheels().glob(f"{name}-*.whl")):
        session.run("python", "-m", "pip", "wheel", "-q", "--no-deps", "-w", str(WHEELS), str(source))
    return str(next(WHEELS.glob(f"{name}-*.whl")))


def with_siblings(session: nox.Session, package: str) -> list[str]:
    """The wheels of a package and of the siblings that it declares."""
    declared = nox.project.load_toml(ROOT / "packages" / package / "pyproject.toml")["project"]["dependencies"]
    siblings = [name for name in PACKAGES if any(x.startswith(f"reduze-{name}==") for x in declared)]
    return [wheel(session, ROOT / "packages" / name) for name in (*siblings, package)]


def sources() -> list[str]:
    return [str(ROOT / "packages" / name / "src") for name in PACKAGES]


@nox.session
def lint(session: nox.Session) -> None:
    """ruff, on all code."""
    session.install(*group("lint"))
    session.run("ruff", "check")
    session.run("ruff", "format", "--check")


@nox.session
def layers(session: nox.Session) -> None:
    """No import crosses the layers or passes a sibling's public API."""
    session.install(*group("layers"))
    session.run("lint-imports", "--no-cache", env={"PYTHONPATH": ":".join(sources())})


@nox.session
def types(session: nox.Session) -> None:
    """mypy --strict, on the source."""
    session.install(*group("types"), *PROJECT["project"]["dependencies"])
    session.run("mypy", *sources())


@nox.session
@nox.parametrize("name", PACKAGES, ids=PACKAGES)
def package(session: nox.Session, name: str) -> None:
    """A package's tests and README example, with only what it declares installed."""
    folder = ROOT / "packages" / name
    needs = nox.project.dependency_groups(nox.project.load_toml(folder / "pyproject.toml"), "test")
    session.install(*with_siblings(session, name), *needs)
    session.run("pytest", "-q", "-c", "pyproject.toml", str(folder / "tests"), *session.posargs)
    session.run("python", "tools/run_examples.py", str(folder / "README.md"))


def integration_tests(session: nox.Session, *selection: str) -> None:
    session.install(wheel(session, ROOT), *group("test"))
    session.run("pytest", "-q", "integration-tests", *selection, *session.posargs)


@nox.session
def integration(session: nox.Session) -> None:
    """The installed bundle as its users run it, and the examples of the manual."""
    integration_tests(session, "-n", "2", "-m", "not long and not browser")
    session.run("python", "tools/write_reference.py", "--check")
    session.run("python", "tools/run_examples.py", "README.md", *map(str, sorted(ROOT.glob("docs/*.md"))))


@nox.session
def long(session: nox.Session) -> None:
    """The large problems."""
    integration_tests(session, "-m", "long")


@nox.session
def browser(session: nox.Session) -> None:
    """The HTML report in headless Chromium, which must be on the PATH."""
    integration_tests(session, "-m", "browser")


@nox.session
@nox.parametrize("way", ["wheels", "git"], ids=["wheels", "git"])
def install(session: nox.Session, way: str) -> None:
    """The main job outside the checkout, from the six wheels or from the last commit's git URL."""
    session.install(*(with_siblings(session, "reduze-app") if way == "wheels" else [f"git+{ROOT.as_uri()}"]))
    with tempfile.TemporaryDirectory() as folder, session.chdir(folder):
        session.run("reduze", "example", "doublebox")
        reference = ROOT / "integration-tests" / "data" / "problems" / "dbox"
        session.run("python", str(ROOT / "tools" / "check_table.py"), str(reference), "doublebox/doublebox.m")


@nox.session
def benchmark(session: nox.Session) -> None:
    """Times and memory; pass options after --."""
    session.install(wheel(session, ROOT), *group("test"), *group("plots"))
    session.run("python", "-m", "tools.benchmark", *session.posargs)
