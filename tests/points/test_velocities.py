"""Files of site velocities, and files that give their own epochs."""

import numpy as np
import pytest

from datumgrid import InputError
from datumgrid.files import InputFile
from datumgrid.fitting.network import witness_before_fit
from datumgrid.geodesy.frames import Frame
from datumgrid.io.points.files import parse_points
from datumgrid.io.points.georeference.epochs import read_epochs
from datumgrid.io.points.options import ReadOptions
from datumgrid.io.stations.files import FrameFiles
from datumgrid.io.stations.matching import match_files
from datumgrid.io.stations.reading import Given, read_measurements

FRAME = Frame("ITRF2014", "EPSG:9000")
GLOBK = "  350.50000 40.50000 24.00 -12.00 1.00 2.00 0.19 0.20 -0.006 -4.00 -4.33 4.97 ORID_GPS"
SUMMARY = " SUMMARY VELOCITY ESTIMATES FROM GLOBK Ver 5.35\n  Long. Lat. E & N Rate\n  (deg) (deg) (mm/yr)\n"
GAGE_HEADER = (
    "PBO Velocity file Reference Frame : IGS14\nStart Field Description\nRef_X  Reference X, meters\n"
    "*Dot# Name Ref_epoch Ref_Nlat Ref_Elong Ref_Up... dX/dt dY/dt dZ/dt dN/dt dE/dt dU/dt SNd SEd SUd first_epoch"
)
GAGE = " ORID A long name 20171129120000 40.5 349.5 10.0 0.1 0.2 0.3 -0.012 0.024 -0.004 0.0002 0.0002 0.0006 2004"


def sinex(rates=("-.400000000000000E-02", "0.240000000000000E-01", "-.120000000000000E-01"), epoch="15:001:00000"):
    """A site at 0° N, 0° E, where X is up, Y is east and Z is north."""
    values = ("0.637813700000000E+07", "0.000000000000000E+00", "0.000000000000000E+00", *rates)
    kinds = ("STAX", "STAY", "STAZ", "VELX", "VELY", "VELZ")
    rows = [
        f"{n:6} {kind}   ORID  A    1 {epoch} {'m/y' if n > 2 else 'm':4} 2 {value} .135326E-02"
        for n, (kind, value) in enumerate(zip(kinds, values, strict=False))
    ]
    return "\n".join(["%=SNX 2.02", "+SOLUTION/ESTIMATE", *rows, "-SOLUTION/ESTIMATE", "%ENDSNX"])


def read(*texts, unit=None, **options):
    files = [InputFile(f"v{n}", f"v{n}", text.encode()) for n, text in enumerate(texts)]
    return read_measurements({"velocities": Given(FRAME, files, ReadOptions(**options), unit)}, False)


def mm_a_year(sites):
    return 1000 * sites.steady.table[["east_m", "north_m", "up_m"]].to_numpy()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (GLOBK, {}),
        (f"* Long. Lat. E & N Rate\n* (deg) (deg) (mm/yr)\n{GLOBK}*\n\n", {}),
        (f"Lon Lat E.vel N.vel E.adj N.adj E.sig N.sig Corr U.vel U.adj U.sig Stat\n{GLOBK}", {}),
        (sinex(), {}),
        (f"1 2 3\n{SUMMARY}{GLOBK}*\nVEL STATISTICS: For 1 RefSites\n\n SUMMARY POSITION ESTIMATES\n{GLOBK}", {}),
        (f"{GAGE_HEADER}\n{GAGE}\n{GAGE.replace('40.5', '40.50000001')}\n", {}),
        ("site,lon,lat,a,b,c\nA,-10.5,40.5,-12,24,-4", {"unit": "mm/yr", "columns": "vn=4,ve=5,vu=c"}),
        ("site,lon,lat,ve,b,c,d\nA,-10.5,40.5,9,24,-12,-4", {"columns": "ve [mm/yr]=5,vn [mm/yr]=6,vu [mm/yr]=7"}),
        ("site,lon,lat,dN/dt,dE/dt,dU/dt\nA,-10.5,40.5,-12,24,-4", {"unit": "mm/yr"}),
        ("site,lat,lon,ve (mm/yr),vn (mm/yr),vu (mm/yr),sig_ve (mm/yr)\nA,40.5,-10.5,24,-12,-4,1", {}),
        ("site,lat,lon,Vn [m/a],Ve [m/a],Vup [m/a]\nA,40.5,-10.5,-0.012,0.024,-0.004", {}),
        ("name,lat,lon,east_mm_per_year,north_mm_per_year,up_mm_per_year\nA,40.5,-10.5,24,-12,-4", {}),
        ("name,lat,lon,East (mm/yr),North (mm/yr),Up (mm/yr)\nA,40.5,-10.5,24,-12,-4", {}),
        ("name;lat;lon;E rate cm/yr;N rate cm/yr;U rate cm/yr\nA;40,5;-10,5;2,400;-1,200;-0,400", {}),
        ("name,lat,lon,ve,vn,vu\n,deg,deg,mm/yr,mm/yr,mm/yr\nA,40.5,-10.5,24,-12,-4", {}),
        ("name,X,Y,Z,VX (m/yr),VY (m/yr),VZ (m/yr)\nA,6378137,0,0,-0.004,0.024,-0.012", {}),
        ("name,lat,lon,ve,vn,vu\nA,40.5,-10.5,24,-12,-4", {"unit": "mm/yr"}),
        ("name,lat,lon,E,N,U\nA,40.5,-10.5,24,-12,-4", {"unit": "mm/yr"}),
        ("-10.5 40.5 24 -12 -4 0.1 0.0 A", {"unit": "mm/yr", "columns": "lon,lat,ve,vn,vu,-,-,name"}),
    ],
)
def test_each_layout_gives_the_same_velocity(text, options):
    sites = read(text, **options)
    np.testing.assert_allclose(mm_a_year(sites), [[24, -12, -4]], atol=1e-3)
    assert sites.findings == []


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("name,lat,lon,ve,vn\nA,40.5,-10.5,24,-12", None, "has no unit.*--velocity-unit"),
        ("name,lat,lon,ve,vn\nA,40.5,-10.5,24,-12", "m/yr", "no ground does"),
        ("name,lat,lon,ve,vn\nA,40.5,-10.5,0.024,-0.012", "mm/yr", "no ground does"),
        (GLOBK, "m/yr", "is in mm/yr, not m/yr"),
        ("name,lat,lon,vw (mm/yr),vn (mm/yr)\nA,40.5,-10.5,24,-12", None, "found no east and north"),
        ("name,lat,lon,ve,vn,east rate\nA,40.5,-10.5,24,-12,3", "mm/yr", "could be the east velocity"),
        ("name,lat,lon,ve,vn\nA,40.5,-10.5,fast,-12", "mm/yr", "line 2: 've' is 'fast'"),
        (f"{GLOBK}\n{GLOBK[:40]}", None, "line 2: it is not twelve numbers"),
        (f"Lat Lon Vn Ve a b c d e f g h Site\n{GLOBK}", None, "latitude|has no unit"),
        (sinex(rates=()), None, "found no east and north"),
    ],
)
def test_doubt_is_refused(text, unit, message):
    with pytest.raises(InputError, match=message):
        read(text, unit=unit)


def test_repeated_names_later_files_and_slow_sites():
    head = "name,lat,lon,ve,vn,vu\n"
    sites = read(f"{head}A,40,10,1,0,0\nA,50,10,2,0,0\nB,1,1,,,", f"{head}a,50,10,2.5,0,0", unit="mm/yr")
    assert sites.steady.table["name"].tolist() == ["A", "A#2"]  # a replaced site keeps its spelling, as a station does
    np.testing.assert_allclose(mm_a_year(sites)[:, 0], [1, 2.5], atol=1e-3)
    for said in ("without a velocity: B", "replaces the earlier velocities of A", "numbered: A#2", "WRONG FRAME?"):
        assert said in " ".join(each.text for each in (*sites.findings, *witness_before_fit(sites.steady)))


@pytest.mark.parametrize(("epoch", "year"), [("15:183:43200", 2015.5), ("97:001:00000", 1997), ("50:001:00000", 2050)])
def test_a_sinex_file_has_its_own_epoch(epoch, year):
    points = parse_points("s", sinex((), epoch).encode(), ReadOptions())
    assert read_epochs(points) == pytest.approx([year], abs=1e-6) and not points.others
    source, target = (
        FrameFiles(
            side,
            Frame("ITRF2014", "EPSG:9000", "", at),
            [InputFile("s", "s", text.encode())],
            ReadOptions(),
        )
        for side, at, text in (("source", year, sinex((), epoch)), ("target", 2021.93, sinex(epoch=epoch)))
    )
    match_files(source, target, None)
    assert source.findings == [] and "velocities are not applied" in target.findings[1].text
    assert f"the epoch {float(year)}, but they are read as ITRF2014 at 2021.93" in target.findings[0].text


def test_columns_of_epochs():
    def epochs(text, heading=""):
        return read_epochs(parse_points("p", f"lat,lon,{text}".encode(), ReadOptions()), heading).tolist()

    assert epochs("Survey date\n1,2,2020-07-02\n1,2,2011.25") == [2020.5, 2011.25]
    assert epochs("epoch,date\n1,2,2010,2020-07-02", "Epoch") == [2010]
    for text, message in [
        ("epoch,date\n1,2,2010,2020-07-02", "different epochs.*@column:epoch"),
        ("date\n1,2,2020.5\n1,2,", "line 3: '' is not an epoch"),
        ("note\n1,2,2020.5", "no column headed epoch or date"),
    ]:
        with pytest.raises(InputError, match=message):
            epochs(text)
