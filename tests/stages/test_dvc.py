import json
import re
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from ruamel.yaml import YAML

from carpgis import init, load_settings, run, simulate_project
from carpgis.stages.dvcfile import generate, refresh
from carpgis.stages.table import PRODUCTS, STAGES
from tests.stages.tiny import environment, write_project

ROOT = Path(__file__).parents[2]


def stages_of(folder):
    return YAML(typ="safe").load(folder / "dvc.yaml")["stages"]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.fixture
def project(tmp_path):
    """A new project, pointed at its owner's files."""
    init(tmp_path / "Río Murray")
    return write_project(tmp_path / "Río Murray")


def test_the_real_dvc_reruns_only_what_a_change_affects(project, tmp_path):
    pytest.importorskip("dvc")
    out = project.parent / "outputs"

    def repro():
        env = environment() | {"DVC_SITE_CACHE_DIR": str(tmp_path / "site")}
        done = subprocess.run(
            ["dvc", "repro"], cwd=project.parent, env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return re.findall(r"Running stage '(\w+)'", done.stdout)

    assert sorted(repro()) == sorted(["start", "changes", *STAGES])
    assert {path.name for path in out.iterdir()} == {*PRODUCTS, "stages", ".carpgis"}
    assert repro() == ["changes"]

    (out / "maps/poster.txt").write_text("mine")
    edit(project, "draws: 200", "draws: 300")
    assert repro() == ["changes", "biomass", "report"]
    assert json.loads((out / "manifest.json").read_text())["settings"]["draws"] == 300
    assert (out / "maps/poster.txt").exists()
    assert not (out / "OUT-OF-DATE.txt").exists()


def test_it_lists_sidecars_and_only_keys_that_exist(project):
    refresh(project, load_settings(project))
    stages = stages_of(project.parent)
    assert list(stages) == ["changes", *STAGES]
    assert stages["changes"]["always_changed"]
    assert all(f"outputs/stages/changes/{name}" in stages[name]["deps"] for name in STAGES)
    shapefile = {f"layers/streams.{suffix}" for suffix in ("shp", "shx", "dbf", "prj", "cpg")}
    assert set(stages["habitats"]["deps"][:-1]) == {"layers/states.gpkg", *shapefile}
    assert stages["habitats"]["params"] == ["crs", "habitats", "zones", "inputs.rivers"]
    assert stages["report"]["params"] == [{"params.yaml": None}]


@pytest.fixture
def changed(project):
    """A function that names the stages whose checksums have changed since it was last called."""
    last = {}

    def names():
        folder = run(project, stage="changes") / "stages/changes"
        before = dict(last)
        last.update({name: (folder / name).read_text() for name in STAGES})
        return [name for name in STAGES if last[name] != before.get(name)]

    names()
    return names


def test_the_checksums_show_what_dvc_alone_would_miss(project, changed, monkeypatch):
    assert changed() == []
    edit(project, "draws: 200\n", "")
    assert changed() == ["biomass", "report"]
    edit(project, "habitats:\n", "habitats:\nseed: 2\n")
    assert changed() == ["areas", "models", "biomass", "report"]
    (project.parent / "layers/streams.cpg").unlink()
    assert changed() == ["habitats"]
    (project.parent / "layers/streams.cpg").write_text("1252")
    assert changed() == ["habitats"]
    monkeypatch.setattr("carpgis.stages.dvcfile.__version__", "99.0")
    assert changed() == list(STAGES)


def test_an_edit_to_a_geopackage_that_is_still_open_is_a_change(project, changed):
    path = project.parent / "layers/states.gpkg"
    with closing(sqlite3.connect(path)) as qgis:
        qgis.execute("PRAGMA journal_mode = WAL")
        assert changed() == ["habitats"]
        qgis.execute("SELECT name FROM states").fetchall()
        assert changed() == []
        before = path.stat().st_mtime_ns
        qgis.execute("DELETE FROM states")
        qgis.commit()
        assert path.stat().st_mtime_ns == before
        assert changed() == ["habitats"]


def test_the_first_stage_brings_it_up_to_date_and_says_so(project, changed, caplog):
    caplog.set_level("INFO", "carpgis")
    edit(project, "habitats:\n", "habitats:\nseed: 2\n")
    # As git leaves it on Windows, which is no edit.
    dvc_file = project.parent / "dvc.yaml"
    dvc_file.write_bytes(dvc_file.read_bytes().replace(b"\n", b"\r\n"))
    changed()
    assert "seed" in stages_of(project.parent)["models"]["params"]
    assert "dvc.yaml up to date" in caplog.text


def test_an_edited_one_is_left_alone_and_still_misses_nothing(project, changed, caplog):
    dvc_file = project.parent / "dvc.yaml"
    edited = dvc_file.read_text() + "  mine:\n    cmd: echo done\n"
    dvc_file.write_text(edited)
    widths = project.parent / "widths.csv"
    widths.write_text("lon,lat,width_m\n")
    edit(project, "inputs:\n", "inputs:\n  widths: {path: widths.csv}\n")
    assert changed() == ["areas", "report"]
    widths.write_text("lon,lat,width_m\n143,-35,20\n")
    assert changed() == ["areas"]
    assert dvc_file.read_text() == edited
    assert not [record for record in caplog.records if record.levelname == "WARNING"]

    edit(dvc_file, "  changes:\n", "  other:\n")
    refresh(project, load_settings(project))
    assert "no `changes` stage" in caplog.text

    dvc_file.write_text("")
    refresh(project, load_settings(project))
    assert list(stages_of(project.parent)) == ["changes", *STAGES]


def test_what_dvc_fails_on_without_quotes_is_named(project, caplog):
    choices = "keep: {Date: [2018-05-01]}, values: {site_type: {1: river, W: waterbody}}"
    edit(project, "layers/hauls.csv", f"layers/hauls.csv, {choices}")
    refresh(project, load_settings(project))
    assert re.search(r"quotes round .*2018-05-01.*, .?1", caplog.text)


def test_a_project_without_one_gets_none(tiny):
    refresh(tiny, load_settings(tiny))
    assert {path.name for path in tiny.parent.iterdir()} == {"params.yaml", "layers"}


def test_the_repositorys_own_pipeline_is_current(tmp_path):
    """To update it: `rm params.yaml && carpgis simulate . && carpgis check`."""
    simulate_project(tmp_path)
    params = tmp_path / "params.yaml"
    assert (ROOT / "params.yaml").read_text() == params.read_text()
    assert (ROOT / "dvc.yaml").read_text() == generate(params, load_settings(params), example=True)
