"""Tracks and tables as tracking programs and spreadsheets write them."""

import numpy as np
import pytest

import sidi
from sidi.files.spreadsheet import Sheet
from sidi.studies.estimate.recordings import Recordings
from tests.instruments import MEASURED

# A track, a frame, x and y. The second track misses a frame.
SPOTS = [(0, 0, 1.5, 2), (0, 1, 1.25, 3), (0, 2, 2, 3.5), (7, 4, 0.5, 1), (7, 6, 0, 1.75)]


def table(header, row, spots=SPOTS):
    lines = (row.format(k=k, f=f, x=x, y=y, t=f / 50, ms=f * 20) for k, f, x, y in spots)
    return "\n".join([header, *lines, ""])


def particles(head=""):
    def track(own):
        return table("<particle>", '<detection t="{f}" x="{x}" y="{y}" z="0"/>', own)

    both = "</particle>".join([track(SPOTS[:3]), track(SPOTS[3:]), ""])
    return f'{head}<Tracks nTracks="9" frameInterval="0.02">{both}</Tracks>'


def project(edges):
    spot = '<Spot ID="{f}" FRAME="{f}" POSITION_X="{x}" POSITION_Y="{y}" POSITION_T="{t}"/>'
    tracks = (
        f'<Track TRACK_ID="{k}">'
        + "".join(f'<Edge SPOT_SOURCE_ID="{a}" SPOT_TARGET_ID="{b}"/>' for a, b in own)
        + "</Track>"
        for k, own in enumerate(edges)
    )
    return f"{table('<TrackMate><Model>', spot)}{''.join(tracks)}</Model></TrackMate>"


TRACKMATE = "ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME"
MORE = "\nSpot ID,Track ID,X,Y,Z,T,Frame\nSpot ID,Track ID,X,Y,Z,T,Frame\n,,(µm),(µm),(µm),(ms),"
PLAIN = table("track,frame,x,y", "{k},{f},{x},{y}")


def read(text, folder, model="one_state", **settings):
    (folder / "data").write_text(text, encoding="utf-8")
    found = Recordings(sidi.loads(MEASURED.get(model, model)), settings, None, None)
    found.add(Sheet(str(folder / "data")))
    return found


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        table(TRACKMATE, "1{f},{k},{x},{y},0,{t},{f}") + "99,None,1,1,0,0,0\n",
        table(TRACKMATE + MORE, "1{f},{k},{x},{y},0,{ms},{f}"),
        table(",y,x,mass,frame,particle", "{f},{y},{x},9,{f},{k}.0", SPOTS[::-1]),
        table("frame,t,trajectory,x,y", "{f},{t},{k},{x},{y}"),
        table(" \tTrajectory\tFrame\tx\ty\tz", "1\t{k}\t{f}\t{x}\t{y}\t0"),
        table("Cell 3;;\n\nTrack;Time (s);X;Y", "{k};{t};{x};{y}").replace(".", ","),
        particles(),
        project([[(0, 1), (2, 1)], [(4, 6)]]),
    ],
    ids=range(9),
)
def test_each_program_gives_the_same_film(text, tmp_path):
    ((filmed, _),) = read(text, tmp_path).data()
    assert (filmed.lengths.tolist(), filmed.frame.tolist()) == ([3, 2], [0, 1, 2, 4, 6])
    assert filmed.position.tolist() == [[x, y] for *_, x, y in SPOTS]


def test_what_is_left_out_is_counted(tmp_path):
    found = read(PLAIN + "None,1,1,1\n-1,2,1,1\n9,1,1,1\n7,7,,1\n", tmp_path, pixel=2)
    assert sorted(found.left_out.values()) == [1, 1, 2]
    assert found.data()[0][0].position[0].tolist() == [3, 4]
    assert "split or merge" in read(project([[(0, 1), (0, 2)], [(4, 6)]]), tmp_path).warnings[0]


def test_interpolated_steps_are_noticed(tmp_path):
    x = np.interp(range(60), range(0, 60, 3), np.random.default_rng(0).normal(size=20))
    text = table("track,frame,x", "{k},{f},{x}", [(0, f, own, 0) for f, own in enumerate(x)])
    assert "interpolated" in read(text, tmp_path).warnings[0]


@pytest.mark.parametrize(
    ("text", "model", "words"),
    [
        (PLAIN + "0,1,9,9\n", "one_state", "line 7: track '0' has two spots in frame 1"),
        (PLAIN + "0,1,1.25,3\n", "one_state", "is repeated"),
        (table("track,frame,t,x", "{k},{f},{f}.5e-1,{x}"), "one_state", "disagrees with `frame`"),
        (PLAIN, "three_state", "in a plane, and the model moves along a line"),
        (PLAIN + "7,5000,1,1\n", "one_state", "limit of 1,000 frames"),
        (PLAIN + "7,8,abc,1\n", "one_state", "line 7: 'abc' is not a number"),
        (particles('<!DOCTYPE a [<!ENTITY b "c">]>'), "one_state", "entity"),
        (particles()[:-20], "one_state", "not valid XML"),
        ("t,cp\n-1,2\n", "oral_dose", "line 2: a time is negative"),
        ("t,a,b\n1,2,3\n", "oral_dose", "no column is named like an output"),
        ("t,N\n1,2\n", "three_state", "gives no positions"),
    ],
    ids=range(11),
)
def test_bad_files_are_told_with_their_cause(text, model, words, tmp_path):
    with pytest.raises(sidi.InputError) as error:
        read(text, tmp_path, model)
    assert words in str(error.value)


@pytest.mark.parametrize(
    "text",
    [
        "t,x,N\n1,-1,0.5\n1,2,3\n2,-1,4\n2,2,NA\n",
        "id,x,time,N\n1,2,1,3\n1,-1,2,4\n2,-1,1,0.5\n",
        "Run 4\nTime;-1;2\ns;;\n1;0,5;3\n2;4;\n",
        "t,x,N_1,N_2\n1,-1,0.5,\n1,2,,3\n2,-1,4,\n",
    ],
    ids=["long", "labelled", "wide", "replicates"],
)
def test_each_layout_gives_the_same_readings(text, tmp_path):
    (found,) = read(text, tmp_path, "three_state").data()
    assert np.column_stack([found.t, found.x, found.value]).tolist() == [
        [1, -1, 0.5],
        [1, 2, 3],
        [2, -1, 4],
    ]


def test_several_experiments_go_out_and_come_back(cli):
    text = MEASURED["oral_dose"].replace(
        "initial: {amounts: {gut: 320}}",
        "experiments: [{name: oral, initial: {amounts: {gut: 320}}},"
        " {name: '=iv', initial: {amounts: {blood: 100}}}]",
    )
    assert cli("simulate", "-", "--measured", "-o", "both.csv", stdin=text).code == 0
    found = cli("estimate", "-", "both.csv", "--json", "--plot", "fit.svg", stdin=text).json
    assert (found["used"]["values"], found["equivalents"]) == (16, [])
    assert found["estimates"]["ka"]["verdict"] == "global"
