"""What worked with sidi 0.1.0 still works, and its files still open."""

import inspect
import json
import shutil
from pathlib import Path

import pytest

import sidi

RELEASED = Path(__file__).parent / "released"
ANSWERS = json.loads((RELEASED / "answers.json").read_text())
SENTENCES = {"conclusion", "assumptions", "warnings", "meaning", "mend", "message"}


def check_kept(old, new, path):
    """Every old key is there, with its value; sentences for people may be reworded."""
    if isinstance(old, dict):
        for key, value in old.items():
            if key in SENTENCES:
                assert type(new[key]) is type(value), (path, key)
            else:
                check_kept(value, new[key], (*path, key))
    elif isinstance(old, list):
        assert len(new[:3]) == len(old), path
        for k, item in enumerate(old):
            check_kept(item, new[k], (*path, k))
    else:
        assert new == (pytest.approx(old, rel=1e-3, abs=1e-12) if type(old) is float else old), path


@pytest.mark.parametrize("line", ANSWERS)
def test_commands_give_the_same_answers(line, cli):
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)
    if "tracks.csv" in line:
        cli("simulate", "three_state.yaml", "--data", "trajectories", "-o", "tracks.csv")
    found = cli(*line.split(), "--json")
    assert found.code == ANSWERS[line]["code"]
    check_kept(ANSWERS[line]["json"], found.json, ())


@pytest.mark.parametrize("name", ["rows.jsonl", "rows.csv"])
def test_an_old_sweep_is_resumed(name, cli):
    whole = (RELEASED / name).read_text().splitlines(keepends=True)
    failed = whole[2].replace(
        '"complete": true, "reason": null', '"complete": false, "reason": "a worker failed"'
    )
    Path(name).write_text("".join([*whole[:2], failed, *whole[3:6]]))
    assert (
        cli("sweep", RELEASED / "three_state.yaml", "--grid", 3, "-o", name, "--resume").code == 0
    )
    assert Path(name).read_text() == "".join(whole)


def test_the_python_functions_keep_their_arguments():
    released = json.loads((RELEASED / "signatures.json").read_text())
    for name, arguments in released.items():
        assert name in sidi.__all__
        own = inspect.signature(getattr(sidi, name)).parameters
        assert [x for x in own if x in arguments] == list(arguments), name
        positional = [x for x, kind in arguments.items() if kind != "KEYWORD_ONLY"]
        assert list(own)[: len(positional)] == positional, name
