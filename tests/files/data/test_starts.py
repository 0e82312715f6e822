import pytest

import sidi
from sidi.files.data.starts import read_starts
from sidi.model.parameters.start_grid import Grid
from tests.models import case

MODEL = case("three_state").model
WANTED = [("1/2", "1/4", "1/4"), ("0", "1/10", "9/10")]


def read(raw, folder):
    (folder / "s.csv").write_bytes(raw if isinstance(raw, bytes) else raw.encode())
    starts, warnings = read_starts(str(folder / "s.csv"), MODEL, 0)
    return [tuple(map(str, start)) for start in starts], warnings


@pytest.mark.parametrize(
    "raw",
    [
        "0.5,0.25,0.25\n0,0.1,0.9",
        "1,2,3\r\n1/2,1/4,1/4\r\n,,\r\n\r\n0,0.1,0.9\r\n",
        "My starts, 2nd try;;\n\nA1;A2;A3\n0,5;0,25;0,25\n0;0,1;0,9\n".encode("utf-8-sig"),
        "sep=;\nstate 3;state 1;note;state 2\n25%;50%;café;25%\n90%;0%;;10%\n".encode("cp1252"),
        "run\ta2\ta1\n1\t0.25\t0.5\n2\t0.1\t0\n".encode("utf-16"),
        '"0,5","0,25","0,25"\n"0","0,1","0,9"\n',
        "# a1,a2,a3\n5.0e-01,2.5e-01,2.5e-01\n0,1.0e-01,9.0e-01\n",
        ",1,2,3\n0,0.5,0.25,0.25\n1,0,0.1,0.9\n",
    ],
    ids=range(8),
)
def test_starts_as_spreadsheets_save_them(raw, tmp_path):
    assert read(raw, tmp_path) == (WANTED, [])


def test_an_unknown_header_is_read_in_order_with_a_warning(tmp_path):
    starts, (warning,) = read("go,back,rest\n0.5,0.25,0.25\n0,0.1,0.9", tmp_path)
    assert starts == WANTED
    assert "in order" in warning


@pytest.mark.parametrize(
    ("raw", "line", "words"),
    [
        ("1,0,0\n0.33,0.33,0.33", 2, "1/3"),
        ("1,0,0\n0,5,0,25,0,25", 2, "6 weights"),
        ("a1,a2\n0,0,0,5", 2, "semicolons"),
        ("1;0;0\n0,5;0.5;0", 2, "ambiguous"),
        ("1,0,0\n01-Mar,0,1", 2, "date"),
        ("a1,a2,a3\n01-Mar,01-Mar,01-Mar\n1,0,0", 2, "date"),
        ("one,0,x\n1,0,0", 1, "not a weight"),
        ("a1,a2,a3\n#DIV/0!,0,1\n1,0,0", 2, "not a weight"),
        ("1,2,3\n1,,0", 2, "missing"),
        ("just a title", None, "no starts"),
    ],
)
def test_bad_starts(raw, line, words, tmp_path):
    with pytest.raises(sidi.InputError, match=words) as caught:
        read(raw, tmp_path)
    assert caught.value.place.line == line


def test_the_grid_has_every_point_once():
    points = list(Grid(4, 5))
    assert len(points) == len(set(points)) == len(Grid(4, 5)) == 56
    assert all(sum(point) == 1 and min(point) >= 0 for point in points)
