"""The docs' `sh`, `python` and `yaml` blocks are run, and their links and limits are checked."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sidi
from sidi import limits
from sidi.files.models.model_file import KEYS

ROOT = Path(__file__).parents[1]
PAGES = {
    path.name: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if blocks(text, "sh")])
def test_commands(page, cli):
    os.remove("model.yaml")
    script = "".join(blocks(PAGES[page], "sh"))
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    }
    for line in re.findall(r"^(?:.*<<'END'\n(?s:.*?)^END|[^#\n].*)", script, re.MULTILINE):
        if line.startswith("sidi") and "|" not in line:
            code = cli(*shlex.split(line, comments=True)[1:]).code
        elif "jq" in line and not shutil.which("jq"):
            continue
        else:
            code = subprocess.run(
                ["bash", "-o", "pipefail", "-c", line], env=environment
            ).returncode
        assert code == line.endswith("# exits with 1"), line
        for name in re.findall(r"(?:-o|--plot) (\S+)", line):
            assert Path(name).stat().st_size


def test_python():
    (code,) = blocks(PAGES["python.md"], "python")
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("text", blocks(PAGES["model-file.md"], "yaml"), ids=lambda _: "")
def test_models(text):
    level = "local" if "^n" in text else "global"
    assert sidi.report(sidi.choose(sidi.loads(text)), level=level).complete


def test_every_key_is_explained():
    assert [key for key in KEYS if f"`{key}" not in PAGES["model-file.md"]] == []


def test_the_readme_shows_the_real_report(cli):
    (shown,) = blocks(PAGES["README.md"], "text")
    real = cli("report", "model.yaml").out
    assert all(part in real for part in shown.split("...\n"))


def test_links_lead_somewhere_and_every_page_is_listed():
    for name, text in PAGES.items():
        for target in re.findall(r"\]\(([^)#]+)", text):
            assert (ROOT / ("" if name == "README.md" else "docs") / target).exists(), target
        assert name == "README.md" or f"(docs/{name})" in PAGES["README.md"]


def test_every_limit_is_stated():
    stated = set(re.findall(r"\d[\d,]*\d|\d", PAGES["limits.md"]))
    assert {f"{value:,}" for name, value in vars(limits).items() if name.isupper()} <= stated
