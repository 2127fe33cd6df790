"""python tools/run_examples.py PAGE.md ... runs each page's fenced examples in a fresh folder.

A block that starts with `# NAME` is saved as that file. `sh` blocks must succeed. In a `console` block the
lines after each `$ command` must occur in its output, with `...` for any text. A page's `python` blocks are
one script, which runs last.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def run(page: Path, folder: Path, command: str, expected: str = "") -> None:
    done = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", command],
        cwd=folder,
        env=ENVIRONMENT,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=600,
    )
    pattern = ".*?".join(re.escape(" ".join(part.split())) for part in expected.split("..."))
    if done.returncode or not re.search(pattern, " ".join(done.stdout.split())):
        sys.exit(f"{page}: $ {command}\nexpected:\n{expected}\ngot, with status {done.returncode}:\n{done.stdout}")


def run_page(page: Path, folder: Path) -> int:
    blocks, script = re.findall(r"(?ms)^```(\w+)\n(.*?)^```$", page.read_text()), ""
    for language, text in blocks:
        if named := re.match(r"(?:#!.*\n)?# (\S+)\n", text):
            (folder / named[1]).parent.mkdir(parents=True, exist_ok=True)
            (folder / named[1]).write_text(text)
        elif language == "python":
            script += text
        elif language == "sh":
            run(page, folder, text)
        elif language == "console":
            for step in re.split(r"(?m)^\$ ", text)[1:]:
                run(page, folder, *step.split("\n", 1))
        else:
            sys.exit(f"{page}: a {language} block that names no file cannot be tested; indent it instead")
    if script:
        (folder / "example.py").write_text(script)
        run(page, folder, "python example.py")
    return len(blocks)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            print(f"{name}: {run_page(Path(name), Path(scratch))} examples ran", flush=True)
