"""The HTML report."""

import re
import shutil
import subprocess

import pytest

from support import jobs, problem, reduze

NAME = "<img src=x onerror=alert(1)> & co"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = problem(tmp_path_factory.mktemp("report") / NAME, "ttbar_a")
    ranges = {"sector_selection": {"select": [["ttbara", 127]]}, "identities": {"ibp": [{"r": [8, 8], "s": [2, 2]}]}}
    jobs(folder, ("reduce_sectors", ranges), ("compute_differential_equations", {"output_file": "equations.m"}))
    reduze(folder, "report")
    return folder / "report.html"


def check(text):
    assert text.count("<code>ttbara[") == 21
    assert all(
        part in text for part in ('"block structure"', '"timeline"', "line massive", "mapped to", "reduction_ttbara")
    )
    assert "<img" not in text


def test_the_page_is_complete_and_self_contained(page):
    check(page.read_text())
    assert not re.search(r"<script|https?:|url\(|@import", page.read_text())


@pytest.mark.browser
def test_in_chromium(page, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    assert browser, "install Chromium"
    # The page needs no network, and the browser gets none.
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]
    command = [browser, *flags, f"--user-data-dir={tmp_path}", "--window-size=1150,2400", page.as_uri()]
    check(subprocess.run([*command, "--dump-dom"], capture_output=True, text=True, timeout=120, check=True).stdout)
    subprocess.run([*command, f"--screenshot={tmp_path / 'report.png'}"], capture_output=True, timeout=120, check=True)
    assert (tmp_path / "report.png").stat().st_size > 50_000
