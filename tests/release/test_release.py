"""The two promises, against what record.py kept of the release b6190c7. Its data are simulated."""

import io
import re
import tarfile
from pathlib import Path

import pandas as pd
import pytest

from carpgis import InputError, open_run, run
from carpgis.base.version import FORMAT_VERSION, __version__
from carpgis.workflow.stamps import require_consistent
from tests.release import surface

RELEASE = Path(__file__).with_name("b6190c7")
PINNED = set(RELEASE.with_suffix(".txt").read_text(encoding="utf-8").splitlines())
OF_A_RUN = {line for line in PINNED if line.startswith(("file ", "opened run"))}
TODAY = (__version__, FORMAT_VERSION)
REQUIRED = re.compile(r"(\(\w+\)| argument \d+| --\S+|\.\w+|: \w+) is required$")


@pytest.fixture
def project(tmp_path):
    """The project as the release left it, less the report's large files."""
    with tarfile.open(RELEASE.with_suffix(".tar.xz")) as archive:
        archive.extractall(tmp_path / "stored", filter="data")
    return tmp_path / "stored"


def test_no_name_argument_command_flag_setting_or_input_column_has_gone(tmp_path):
    today = set(surface.interface(tmp_path))
    assert sorted(line for line in PINNED - OF_A_RUN - today if not REQUIRED.search(line)) == []
    demands = [line for line in today - PINNED if REQUIRED.search(line)]
    assert [line for line in demands if REQUIRED.sub("", line) in PINNED] == []


@pytest.mark.parametrize("method", surface.RUNS)
def test_a_stored_run_gives_the_same_draws_summaries_and_plans(project, method):
    for name, table in surface.answers(project, method).items():
        recorded = pd.read_csv(project / f"answers/{method} {name}.csv")
        found = pd.read_csv(io.StringIO(table.to_csv(index=False)))[recorded.columns]
        pd.testing.assert_frame_equal(
            found, recorded, check_dtype=False, rtol=1e-5, atol=1e-9, obj=name
        )


def test_the_stored_runs_hold_the_hard_cases(project):
    areas = pd.read_parquet(project / "outputs/stages/areas/areas.parquet")
    for column in ("offshore_ha", "area_own_log_sd", "area_shared_log_sd"):
        assert areas[column].max() > 0
    draws = pd.read_csv(project / "answers/refined feature draws 2018-05.csv", index_col="name")
    assert (draws.loc["waterbody:w16"] == 0).sum() > 50


def test_the_stored_project_runs_again_and_no_file_or_column_has_gone(project):
    run(project / "params.yaml")
    assert sorted(OF_A_RUN - set(surface.products(project))) == []


def test_no_new_stage_is_added_to_a_stored_run(project):
    with pytest.raises(InputError, match=r"habitats stage .* made by carpgis 0\.1\.0"):
        run(project / "params.yaml", stage="report")
    run(project / "params.yaml", stage="calibration")
    with pytest.raises(InputError, match="calibration ran again"):
        open_run(project / "outputs")


@pytest.mark.slow
def test_its_own_dvc_yaml_still_runs_and_is_regenerated(project, dvc):
    old = (project / "dvc.yaml").read_text()
    dvc(project, "commit", "--force", "--with-deps", "biomass")  # its cache was not kept
    params = project / "params.yaml"
    params.write_text(params.read_text().replace("draws: 100", "draws: 200"))
    assert dvc(project, "repro", "biomass") == ["biomass"]
    stamps = require_consistent(project / "outputs", "biomass").values()
    assert {(stamp.version, stamp.format_version) for stamp in stamps} == {TODAY}
    assert (project / "dvc.yaml").read_text() != old
    recorded = pd.read_csv(project / "answers/refined totals.csv").iloc[0]
    total = open_run(project / "outputs").totals.iloc[0]
    assert total["area_ha"] == pytest.approx(recorded["area_ha"], rel=0.01)
    assert recorded["lower_t"] < total["mean_t"] < recorded["upper_t"]
