"""The national settings, unchanged, on small generated layers with the publishers' field names."""

import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
from shapely import box

from carpgis.workflow.runner import run
from tests.habitats.project import layer, line, write_frequency

pytestmark = pytest.mark.slow

PARAMS = Path(__file__).parents[1] / "pipelines/national/params.yaml"
QUICK = [
    *("draws=200", "report.dpi=50", "report.map_levels=[]", "models.folds=3", "areas.folds=3"),
    *(f"areas.{name}_trees.trees=100" for name in ("width", "waterhole")),
]

#: Eight rivers run east, 2 km apart, in ten segments of 2 km. Numbered from the south: 0 to 4 are
#: perennial, 5 and 6 are in waterhole country (mapped on 5), and 7 lies in Western Australia.
RIVER, REACH = np.divmod(np.arange(80), 10)
X, Y = 2000.0 * REACH, 1000.0 + 2000 * RIVER
HYDRO_ID, SEGMENT_NO = 43_000_000 + np.arange(80), 2_600_000 + np.arange(80)
TABLES = {
    "climate": "STRANNRAIN STRANNTEMP STRCOLDMTHMIN STRDRYQRAIN STRHOTMTHMAX",
    "runoff": "RUNANNMEAN RUNMTHCOFV RUNPERENIALITY RUNSPRINGMEAN RUNSUMMERMEAN",
    "terrain": "CATAREA D2OUTLET DOWNAVGSLP STRELEMEAN SUBAREA UPSDIST VALLEYSLOPE STRAHLER",
}
TILE = "ga_ls_wo_fq_myear_3_x40y20_1987--P36Y_final"
ANAE = {
    "r1lake": ("Lp1.1: Permanent lake", box(1000, 1500, 2000, 2500)),
    "r1dam": ("Lp1.1: Permanent lake", box(4000, 2500, 5000, 3500)),
    "r1dry": ("Lt1.1: Temporary lake", box(7000, 1100, 7500, 1600)),
    "r1pan": ("Pt3.1.2: Clay pan", box(9000, 1100, 9100, 1200)),
    "r1plain": ("F1.2: River red gum forest riparian zone", box(0, 5500, 900, 6500)),
    "r1river": ("Rp1.4: Permanent lowland stream", box(0, 4980, 2000, 5020)),
    **{
        f"r1swamp{n}": ("Pt1.1.2: Temporary river red gum swamp", box(x, 7100, x + 90 + n, 7400))
        for n, x in enumerate(range(0, 20_000, 2000))
    },
}


def write(path, rows, name=None):
    driver = "OpenFileGDB" if path.suffix == ".gdb" else None
    frame = layer(rows).to_crs("EPSG:4283")
    whole_numbers = dict.fromkeys(frame.select_dtypes("int64"), "int32")
    frame.astype(whole_numbers).to_file(path, layer=name, driver=driver)


def write_geofabric(folder):
    streams = pd.DataFrame(
        {
            "HydroID": HYDRO_ID,
            "SegmentNo": SEGMENT_NO,
            "Name": [f"RIVER {number}" for number in RIVER],
            "Hierarchy": np.where(REACH > 3, "Major", "Minor"),
            "Perennial": np.where(np.isin(RIVER, [5, 6]), "Non Perennial", "Perennial"),
            "GeodesLen": 2000.0,
            "geometry": [line(x, y, x + 2000, y) for x, y in zip(X, Y, strict=True)],
        }
    )
    write(folder / "SH_Cartography.gdb", streams.to_dict("records"), "AHGFMappedStream")
    areas = [
        {"AHGFFType": 54, "geometry": box(16_000, 960, 20_000, 1040)},
        {"AHGFFType": 55, "geometry": box(0, 990, 2000, 1010)},
    ]
    write(folder / "SH_Cartography.gdb", areas, "AHGFHydroArea")
    waterbodies = [
        dict(zip(("HydroID", "AHGFFType", "SrcFType", "Name", "geometry"), row, strict=True))
        for row in (
            (1, 25, "Town Rural Storage", "A DAM", box(3990, 2490, 5010, 3510)),
            (2, 26, "Lake", "A LAKE", ANAE["r1lake"][1]),
            (3, 25, "Flood Irrigation Storage", "A TANK", box(12_000, 1500, 12_500, 2000)),
        )
    ]
    write(folder / "SH_Cartography.gdb", waterbodies, "AHGFWaterbody")
    south, north = box(-99, 0, 20_099, 6000), box(-99, 6000, 20_099, 16_000)
    for name, column, labels in (
        ("AWRADrainageDivision", "Division", ["South East Coast", "Murray-Darling Basin"]),
        ("RiverRegion", "RivRegName", ["GLENELG RIVER", "PAROO RIVER"]),
    ):
        rows = [{column: labels[0], "geometry": south}, {column: labels[1], "geometry": north}]
        write(folder / "HR_Regions.gdb", rows, name)


def write_stream_attributes(folder, random):
    database = folder / "stream_attributesv1.1.5.gdb"
    names = " ".join(TABLES.values()).split()
    table = pd.DataFrame({name: random.uniform(1, 30, 80) for name in names})
    table["SEGMENTNO"], table["STRAHLER"] = SEGMENT_NO, np.where(REACH < 2, 2, 5).astype("int32")
    # Over a summer, 8,000 ML is under 100 ML a day and 10,000 ML is over.
    table["RUNSUMMERMEAN"] = 8000.0 + 2000 * REACH
    table.loc[[0, 1], "STRCOLDMTHMIN"] = -99, -2.5
    for name, columns in TABLES.items():
        lookup = table[["SEGMENTNO", *columns.split()]].astype({"SEGMENTNO": "int32"})
        pyogrio.write_dataframe(lookup, database, layer=f"{name}_lut", driver="OpenFileGDB")
    shutil.make_archive(database, "zip", folder, database.name)
    shutil.rmtree(database)


def write_other_layers(folder):
    anae = [
        {"UID": uid, "ANAE_TYPE": kind, "geometry": shape} for uid, (kind, shape) in ANAE.items()
    ]
    write(folder / "Wetlands_ANAE_v3_24mar2021.shp", anae)
    states = {
        "Victoria": box(-99, 0, 20_099, 8000),
        "Queensland": box(-99, 8000, 20_099, 14_000),
        "Western Australia": box(-99, 14_000, 20_099, 16_000),
    }
    rows = [{"STE_NAME21": name, "geometry": shape} for name, shape in states.items()]
    write(folder / "STE_2021_AUST_GDA2020.shp", rows)
    write(folder / "carp_range.gpkg", [box(0, 0, 20_000, 16_000)])
    write(folder / "floodplain.gpkg", [box(0, 0, 20_000, 2000)])
    write(folder / "waterhole_country.gpkg", [box(0, 10_000, 20_000, 14_000)])
    write(folder / "waterholes_mapped.gpkg", [box(0, 10_000, 20_000, 12_000)])
    holes = [box(2000 * n + 100, 10_990, 2000 * n + 100 + 100 * n, 11_010) for n in range(2, 10)]
    write(folder / "waterholes.gpkg", holes)
    (folder / "wofs").mkdir()
    write_frequency(
        folder / f"wofs/{TILE}_frequency.tif", {(4000, 2500, 4500, 3500): 0.95}, 20_000, 4000
    )
    for count in ("wet", "clear"):
        write_frequency(folder / f"wofs/{TILE}_count_{count}.tif", {}, 20_000, 4000, background=700)


def write_fieldwork(folder, random):
    on_rivers = np.flatnonzero((RIVER < 7) & (REACH > 2))
    in_waterbodies = [shape.centroid for uid, (_, shape) in ANAE.items() if "swamp" in uid]
    in_waterbodies += [ANAE[uid][1].centroid for uid in ("r1lake", "r1dam")]
    points = [*gpd.points_from_xy(X[on_rivers] + 1000, Y[on_rivers]), *in_waterbodies]
    places = layer(points).to_crs("EPSG:4326").geometry
    sites = pd.DataFrame({"site": places.index, "lon": places.x, "lat": places.y})
    sites["site_type"] = np.where(sites.index < len(on_rivers), "river", "waterbody")
    widths = sites[sites["site_type"] == "river"][::2].drop(columns="site_type")
    widths = widths.assign(width_m=random.uniform(10, 30, len(widths)), source="field")
    widths.to_csv(folder / "widths.csv", index=False)

    visits = {"2011-05-20": 40, "2018-05-20": 15}
    surveys = pd.concat(
        [
            sites.assign(date=day, catch=random.poisson(mean, len(sites)))
            for day, mean in visits.items()
        ],
        ignore_index=True,
    )
    surveys = surveys.assign(survey_id=surveys.index, effort_s=1080)
    surveys.to_csv(folder / "surveys.csv", index=False)
    fish = pd.DataFrame({"survey_id": surveys.index.repeat(surveys["catch"])})
    fish["length_mm"] = random.uniform(80, 600, len(fish)).round()
    fish.to_csv(folder / "fish.csv", index=False)


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    project = tmp_path_factory.mktemp("national")
    (folder := project / "layers").mkdir()
    random = np.random.default_rng(1)
    write_geofabric(folder)
    write_stream_attributes(folder, random)
    write_other_layers(folder)
    write_fieldwork(folder, random)
    return run(shutil.copy(PARAMS, project), overrides=QUICK)


def test_the_layers_are_joined_and_classified(outputs):
    features = pd.read_parquet(outputs / "stages/habitats/features.parquet").set_index("id")
    segments = features.reindex(HYDRO_ID.astype(str)).set_axis(range(80))
    assert list(segments.index[segments["key"].isna()]) == [50, 60]  # the two headwaters
    assert segments["covariate:STRCOLDMTHMIN"][:2].tolist() == pytest.approx(
        [np.nan, -2.5], nan_ok=True
    )
    assert segments["area_ha"].dropna().to_dict() == pytest.approx({8: 16, 9: 16, 20: 8}, rel=1e-3)
    assert segments["length_m"][12] == pytest.approx(990, rel=1e-3)  # the rest is in the dam
    assert segments["waterhole_ha"][[51, 59, 69]].tolist() == pytest.approx(
        [0, 1.8, np.nan], rel=1e-3, nan_ok=True
    )
    assert segments.loc[69, ["habitat", "region", "basin"]].tolist() == [
        "waterhole",
        "Murray-Darling Basin",
        "PAROO RIVER",
    ]
    assert features.loc["1", ["habitat", "name"]].tolist() == ["storage", "A DAM"]
    assert features.loc["1", "offshore_ha"] == pytest.approx(52, abs=2)
    assert "3" not in features.index  # the irrigation storage
    excluded = pd.read_csv(outputs / "excluded.csv").query("input == 'waterbodies'")
    assert set(excluded["id"]) == {"r1dam", "r1dry", "r1pan", "r1plain", "r1river"}


def test_both_dates_are_estimated_with_the_west_and_tasmania_beside_the_total(outputs):
    totals = pd.read_csv(outputs / "totals.csv").query("habitat == 'all'")
    by_level = totals.groupby(["level", "date"])["mean_t"].sum()
    for level in ("state", "basin"):
        assert by_level[level].tolist() == pytest.approx(by_level["national"].tolist(), rel=1e-3)
    assert by_level["national", "2011-05"] > 1.5 * by_level["national", "2018-05"] > 0
    assert totals.query("zone == 'Western Australia'")["mean_t"].sum() == 0
    beside = pd.read_parquet(outputs / "stages/biomass/beside.parquet")
    assert set(beside["name"]) == {"Western Australia", "Tasmania"}
    assert (outputs / "report.html").exists()
