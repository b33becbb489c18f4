"""Other writers' forms of Tecplot files, tables, COMSOL's export, MATLAB files, NetCDF, Zarr and XDMF."""

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from ppmd_nb import PPMD
from ppmd_nb.io import DataWarning, read_run, read_sweep

pytestmark = pytest.mark.filterwarnings("error::ppmd_nb.io.DataWarning")
CORNERS = [[0, 0, 0], [1, 0, 0], [0, 2, 0], [1, 2, 0]]
ROWS = "0 0 1\n1 0 2\n0 2 3\n1 2 -4\n"
X, Y, T = np.array([0, 1, 3, 7.0]), np.array([2, 5, 6.0]), np.array([0.5, 1, 3, 4, 8])


def read_text(folder, name, text, *field):
    (folder / name).write_text(text, encoding="utf-8")
    return read_run(folder / name, *field)


def listed_fields(run):
    return {name: values.tolist() for name, values in run.fields.items()}


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (f'VARIABLES="x/c","y/c","p"\nZONE I=2 J=2\n{ROWS}', "p"),
        (f'VARIABLES="r","theta","Y"\nZONE I=2 J=2\n{ROWS}', "Y"),
        (f'VARIABLES="X","R","p"\nZONE N=4 E=1 F=FEPOINT ET=QUADRILATERAL\n{ROWS}1 2 4 3\n', "p"),
        (f"VARIABLES=x,y,Z\nZONE I=2 J=2\n{ROWS}", "Z"),
        (f'TITLE="ZONE I=9" VARIABLES="x","y","p" ZONE I=2, J=2\n{ROWS}', "p"),
        (f'VARIABLES "x" "y" "p"\n zone t=\'the plate\',I=   2J=   2F=POINT\n{ROWS}', "p"),
        (f" ZONE I= 2 , J= 2\n{ROWS}", "V3"),
        ("VARIABLES=x,y,p\nZONE I=2 J=2\n" + ROWS.replace("2 -4", "2.0E+00-4.0E+00"), "p"),
        ("# a long preamble\n" * 300 + f"VARIABLES=x,y,p\nZONE I=2 J=2\n{ROWS}", "p"),
    ],
    ids=range(9),
)
def test_tecplot_headers(tmp_path, text, name):
    run = read_text(tmp_path, "a.dat", text)
    assert_array_equal(run.points, CORNERS)
    assert listed_fields(run) == {name: [[1, 2, 3, -4]]}


def test_tecplot_location_without_brackets(tmp_path):
    zone = "ZONE I=2 J=2 DATAPACKING=BLOCK VARLOCATION=(3=CELLCENTERED)\n0 1 0 1 0 0 2 2 7\n"
    assert listed_fields(read_text(tmp_path, "a.dat", f"VARIABLES=x,y,p\n{zone}")) == {"p": [[7]]}


@pytest.mark.parametrize("title", ["t= {}", "Time = {} s", "step 3, time {}"])
def test_tecplot_time_in_a_title(tmp_path, title):
    zones = [f'ZONE T="{title.format(time)}" I=2 J=2\n{ROWS}' for time in ("0.25", "1.0D+01")]
    assert read_text(tmp_path, "a.dat", "VARIABLES=x,y,p\n" + "".join(zones)).times.tolist() == [0.25, 10]


def test_tecplot_static_zone_is_no_time(tmp_path):
    text = "VARIABLES=x,p\nZONE I=2 STRANDID=0 SOLUTIONTIME=0\n5 0\n6 0\n"
    text += "".join(f"ZONE I=2 STRANDID=1 SOLUTIONTIME={time}\n0 {time}\n1 {time}\n" for time in (1, 2))
    run = read_text(tmp_path, "a.dat", text)
    assert (run.times.tolist(), listed_fields(run)) == ([1, 2], {"p": [[1, 1, 0, 0], [2, 2, 0, 0]]})


def test_tecplot_zones_that_may_be_a_moving_mesh(tmp_path):
    with pytest.warns(DataWarning, match="SOLUTIONTIME"):
        read_text(tmp_path, "a.dat", "VARIABLES=x,p\nZONE I=2\n0 1\n1 1\nZONE I=2\n0 2\n1.1 2\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"ZONE N=4 E=1 F=FEPOINT ET=TRIANGLE\n{ROWS}1 2 4 3\n", "4 node numbers"),
        (f"ZONE I=2 J=2\n{ROWS}VARIABLES=x,y,T\nZONE I=2 J=2\n{ROWS}", "different variables"),
        ("ZONE I=1\n0 0 ******\n", "asterisks"),
    ],
)
def test_bad_tecplot(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read_text(tmp_path, "a.dat", "VARIABLES=x,y,p\n" + text)


CFX = "[Name]\nside {0}\n\n[Data]\nNode Number, X [ m ], Y [ m ], p [ Pa ]\n{1}\n\n[Faces]\n0, 1, 2, 3\n\n"
TABLES = {
    "star": '"p (W/(m^2 K))","Position[X] (m)","Position[Y] (m)"\n7,1,2\n8,3,4\n',
    "fluent": "nodenumber, x-coordinate, y-coordinate, p, x-coordinate\n1, 1, 2, 7, 1\n2, 3, 4, 8, 3\n",
    "cfx": CFX.format(1, "0, 1, 2, 7") + CFX.format(2, "0, 3, 4, 8"),
    "pandas": ",x_mm,y_mm,p\n0,1,2,7\n1,3,4,8\n",
    "fortran": " x/c y/c p\n 1.0D+00 2.0D0 7.D0\n 3 4 8\n",
    "remark": "# x y p\n# with x along the plate\n1 2 7\n3 4 8\n",
    "radius": "r,y,p\n1,2,7\n3,4,8\n",
}


@pytest.mark.parametrize("name", TABLES)
def test_table_headings(tmp_path, name):
    run = read_text(tmp_path, "a.csv", TABLES[name])
    assert (run.points.tolist(), listed_fields(run)) == ([[1, 2, 0], [3, 4, 0]], {"p": [[7, 8]]})


def test_fields_that_are_named_like_coordinates_or_time(tmp_path):
    run = read_text(tmp_path, "a.csv", "x,t,Y\n0,300,1\n1,900,0.5\n2,950,0\n")
    assert listed_fields(run) == {"t": [[300, 900, 950]], "Y": [[1, 0.5, 0]]}
    assert read_text(tmp_path, "a.xy", "# distance U_x U_y U_z\n0.5 1 2 3\n").fields["U"].tolist() == [[[1, 2, 3]]]


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("flow-time,x,p\n2,0,1\n2,1,2\n4,0,3\n4,1,4\n", [2, 4]),
        ("x,step,p\n0,2,1\n0,4,3\n1,2,2\n1,4,4\n", [2, 4]),
        ("# x p\n0 1\n1 2\n\n\n# next\n0 3\n1 4\n", [0, 1]),
        ("x p\n0 1\n1 2\nx p\n0 3\n1 4\n", [0, 1]),
    ],
)
def test_table_of_several_dumps(tmp_path, text, times):
    run = read_text(tmp_path, "a.txt", text)
    assert (run.times.tolist(), listed_fields(run)) == (times, {"p": [[1, 2], [3, 4]]})


def test_table_with_another_axis(tmp_path):
    assert_array_equal(read_text(tmp_path, "a.txt", "x r p\n" + ROWS).points, CORNERS)
    with pytest.raises(ValueError, match="recur for each value of 'Re'"):
        read_text(tmp_path, "a.txt", "x Re p\n" + ROWS)


def write_comsol(path, headings, values, separator):
    head = f"% Version: COMSOL 6.2\n% Dimension: 1\n% Nodes: {len(X)}\n% Expressions: {len(headings)}\n% "
    rows = [["x", *headings], *np.column_stack([X, *values]).tolist()]
    path.write_text(head + "\n".join(separator.join(map(str, row)) for row in rows), encoding="utf-8")


@pytest.mark.parametrize("separator", [" ", "   ", ","])
@pytest.mark.parametrize("form", ["t={1}, k={0}", "7: Time={1} s, k={0} W/(m*K)", "12: k={0} m^3/h, Temps={1} s"])
def test_comsol_sweep_is_fitted(tmp_path, form, separator):
    names = ["T (K)", "u + v (m/s)", "Heat flux, x component (W/m^2)", "c"]
    columns = [(name, k, time) for k in (1, 2, 3, 4) for time in T for name in names]
    headings = [f"{name} @ {form.format(k, time)}" for name, k, time in columns]
    write_comsol(tmp_path / "a.txt", headings, [k * X + time + len(name) for name, k, time in columns], separator)
    sweep = read_sweep(tmp_path / "a.txt", ["T", "u + v", "Heat flux, x component", "c"])
    assert (sweep.names, sweep.times.tolist()) == (["k"], T.tolist())
    assert_allclose(sweep.snapshots["u + v"], sweep.parameters[:, None] * X + T[:, None] + len(names[1]))
    if separator == "," and form.startswith("7"):
        assert_allclose(np.squeeze(PPMD().fit(sweep).predict(2.5)["c"]), 2.5 * X + T[:, None] + 1, rtol=1e-6)


@pytest.mark.parametrize("separator", [" ", "   ", ","])
def test_comsol_descriptions_as_headings(tmp_path, separator):
    write_comsol(tmp_path / "a.txt", ["Velocity magnitude (m/s)", "if(x>0, 1, 0) (1)"], [2 * X, X > 0], separator)
    text = (tmp_path / "a.txt").read_text().replace("% x Velocity", "% x  Velocity")
    fields = listed_fields(read_text(tmp_path, "a.txt", text))
    assert fields == {"Velocity magnitude": [[0, 2, 6, 14]], "if(x>0, 1, 0)": [[0, 1, 1, 1]]}


U = np.add.outer(X, 10 * T)


def read_matlab(folder, arrays, **options):
    savemat(folder / "a.mat", arrays)
    return read_run(folder / "a.mat", **options)


@pytest.mark.parametrize(
    ("arrays", "name"),
    [
        ({"x": X, "tt": T, "uu": U + 1j}, "real(uu)"),
        ({"x": X + 0j, "t": T, "u": U + 0j}, "u"),
        ({"x": X, "t": T, "X": U}, "X"),
        ({"x": X, "t": T, "y": U.T}, "y"),
        ({"X": np.tile(X, (5, 1)), "t": T, "u": U.T}, "u"),
        ({"x_star": np.tile(X, (5, 1)).T, "y_star": np.zeros((4, 5)), "t_star": T, "U_star": U}, "U_star"),
        ({"X_star": np.column_stack([X, 0 * X]), "t": T, "p_star": U, "U_star": np.stack([U, U], 1)}, "p_star"),
        ({"x": X, "t": 8.0, "time": T, "u": U}, "u"),
    ],
)
def test_matlab_layouts(tmp_path, arrays, name):
    run = read_matlab(tmp_path, arrays)
    assert_array_equal(run.times, T)
    assert_array_equal(run.points, np.outer(X, [1, 0, 0]))
    assert_array_equal(run.fields[name], U.T)


def test_matlab_times_that_belong_to_no_axis(tmp_path):
    assert_array_equal(read_matlab(tmp_path, {"x": X, "t": 8.0, "u": U}, axes="x,t").fields["u"], U.T)
    assert read_matlab(tmp_path, {"x": X, "t": T, "u": U[:, -1]}).fields["u"].shape == (1, 4)
    with pytest.raises(ValueError, match="ambiguous"):  # nodes that move, or a grid of 4 by 5
        read_matlab(tmp_path, {"x": U, "y": -U, "t": T, "u": U})


def test_matlab_meshgrid_over_time_and_a_field_called_z(tmp_path):
    x, y, t = np.meshgrid(X, Y, T)
    for arrays in ({"X": x, "Y": y, "t": T, "u": x * y + t}, {"x": X, "y": Y, "t": T, "Z": x * y + t}):
        run = read_matlab(tmp_path, arrays)
        assert_array_equal(*run.fields.values(), run.points[:, 0] * run.points[:, 1] + T[:, None])


@pytest.mark.parametrize("version", [2, 3])
def test_arrays_on_axes_from_numpy_and_zarr(tmp_path, version):
    np.savez(tmp_path / "a.npz", x=X[:, None], t=T[:, None], u=U)
    store = zarr.open_group(tmp_path / "a.zarr", zarr_format=version)
    store["x"], store["t"], store["u"] = X, T, U
    xr.Dataset({"u": (("x", "t"), U)}, {"x": X, "t": T}).to_zarr(
        tmp_path / "b.zarr", zarr_format=version, consolidated=False
    )
    for name in ("a.npz", "a.zarr", "b.zarr"):
        run = read_run(tmp_path / name)
        assert (run.times.tolist(), listed_fields(run)) == (T.tolist(), {"u": U.T.tolist()})


@pytest.mark.parametrize("model", ["ocean", "forecast", "unnamed"])
def test_a_file_for_each_time_beside_other_constants(tmp_path, model):
    for step, time in enumerate(T[:2]):
        variables = {
            "ocean": {"ntimes": 9, "dstart": ((), 0, {"units": "days since 2000-1-1"})}
            | {"ocean_time": ("ocean_time", [time]), "u": (("ocean_time", "eta_u", "xi_u"), U[None])},
            "forecast": {"time": 0, "step": step, "valid_time": time, "u": (("lat", "lon"), U)},
            "unnamed": {"T": ("time", [300]), "XTIME": ("time", [time]), "u": (("time", "a", "b"), U[None])},
        }
        xr.Dataset(variables[model]).to_netcdf(tmp_path / f"out_{step}.nc")
    assert_array_equal(read_run(tmp_path).times, T[:2])


def test_staggered_grid_that_moves(tmp_path):
    lon, lat = np.meshgrid(X, Y)
    centres, faces = ("Time", "south_north", "west_east"), ("Time", "south_north", "west_east_stag")
    places = {"XLONG": (centres, [lon, lon + 1]), "XLAT": (centres, [lat, lat]), "XTIME": ("Time", T[:2])}
    fields = {"U": (faces, np.ones((2, 3, 5))), "T": (centres, [lon, lat]), "P": (centres, [lat, lon])}
    xr.Dataset(fields, places).to_netcdf(tmp_path / "a.nc")
    with pytest.warns(DataWarning) as caught:
        run = read_run(tmp_path / "a.nc")
    assert any("another grid than 'T': U" in str(each.message) for each in caught)
    assert_array_equal(run.geometry[:, :, 0], [lon.ravel(), lon.ravel() + 1])
    assert_array_equal(run.fields["T"], [lon.ravel(), lat.ravel()])


def test_netcdf_solution_called_y(tmp_path):
    xr.Dataset({"y": (("x", "t"), U)}, {"x": X, "t": T}).to_netcdf(tmp_path / "a.nc")
    assert listed_fields(read_run(tmp_path / "a.nc")) == {"y": U.T.tolist()}


def test_steady_netcdf_with_dimensions_of_unknown_names(tmp_path):
    x, y = np.meshgrid(X, Y)
    xr.Dataset({"u": (("a", "b"), x * y)}, {"lon": (("a", "b"), x), "lat": (("a", "b"), y)}).to_netcdf(
        tmp_path / "a.nc"
    )
    places = {name: ("id", v.ravel(), {"units": f"degrees_{name}"}) for name, v in [("east", x), ("north", y)]}
    cells = {"ele": (("nele", "nface"), np.zeros((20, 3), int))}
    xr.Dataset({"u": ("id", (x * y).ravel())} | places | cells).to_netcdf(tmp_path / "b.nc")
    for name in ("a.nc", "b.nc"):
        run = read_run(tmp_path / name, "u")
        assert_array_equal(run.points[:, :2].T, [x.ravel(), y.ravel()])
        assert_array_equal(run.fields["u"], [(x * y).ravel()])


def xdmf_item(values):
    shape, numbers = (" ".join(map(str, each)) for each in (values.shape, values.ravel()))
    return f'<DataItem Dimensions="{shape}">{numbers}</DataItem>'


def read_xdmf(folder, kind, arrays, shape="3 4"):
    mesh = f'<Topology TopologyType="2DRectMesh" Dimensions="{shape}"/>'
    mesh += f'<Geometry GeometryType="VXVY">{xdmf_item(X)}{xdmf_item(Y)}</Geometry>'
    field = f'<Attribute Name="u" AttributeType="{kind}">{"".join(map(xdmf_item, arrays))}</Attribute>'
    return read_text(folder, "a.xmf", f"<Xdmf><Domain><Grid>{mesh}{field}</Grid></Domain></Xdmf>")


def test_xdmf_components_apart_or_first(tmp_path):
    components = np.array(np.meshgrid(X, Y))
    for arrays in (components, [components], [np.stack(components, -1)]):
        run = read_xdmf(tmp_path, "Vector", arrays)
        assert_array_equal(run.fields["u"], [run.points[:, :2]])
    with pytest.raises(ValueError, match="2 sets of values"):
        read_xdmf(tmp_path, "Scalar", [components])
    with pytest.raises(ValueError, match="lengths of its axes"):
        read_xdmf(tmp_path, "Scalar", components[:1], "4 3")
