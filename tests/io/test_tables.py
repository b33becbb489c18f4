import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import qmc

from ppmd_nb.io import DataWarning, read_queries, write_run_table
from ppmd_nb.io._table import read_run_names, read_run_table

pytestmark = pytest.mark.filterwarnings("error::ppmd_nb.io.DataWarning")
CLEAN = "path,nu,Re\nruns/a,1.5e-4,1200\nruns/é,0.25,-3\n"


@pytest.fixture
def table(tmp_path):
    for name in "aéж":
        (tmp_path / "runs" / name).mkdir(parents=True)
    return tmp_path / "runs.csv"


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(encoding)
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850")
        ),
        *(
            text.encode()
            for text in (
                CLEAN.replace(",", "\t").replace("\n", "\r"),
                CLEAN.replace(",", "   "),
                "# " + CLEAN + "# runs/b,1,2\n",
                "Wake study: path, nu and Re\n\n" + CLEAN.replace("\n", ",,\r\n,,\r\n"),
                "sep=;\nPATH ; nu ; Re\n.\\Runs\\a;1,5E-04;1 200\nruns\\e\u0301\\;0,25;−3\n",
                ',nu,Re,Path,Notes\n0,"1,5D-04","1,200.0",runs/a,"two\nlines, 3"\n1,.25,-3.,runs/é,7\n',
            )
        ),
    ],
)
def test_dialects_give_the_clean_result(table, content):
    table.write_bytes(content)
    names, values, runs, _, _ = read_run_table(table)
    assert (names, values.tolist()) == (["nu", "Re"], [[1.5e-4, 1200], [0.25, -3]])
    assert runs == [table.parent / "runs/a", table.parent / "runs/é"]
    assert_array_equal(read_queries(table, ["re", "NU"]), values[:, ::-1])


def test_code_page_follows_the_paths_and_is_announced(table):
    table.write_bytes("path;вязкость\nruns/ж;1,250\n".encode("cp1251"))
    with pytest.warns(DataWarning, match="cp1251"):
        names, values, *_ = read_run_table(table)
    assert (names, values.tolist()) == (["вязкость"], [[1.25]])


def test_text_and_counters_are_not_parameters(table):
    table.write_text("run,path,model,date,nu\n1,runs/a,k-ε,2024-01-02,3\n2,runs/é,SST,2024-01-03,4\n", "utf-8")
    with pytest.warns(DataWarning, match="not used: run, model, date"):
        assert read_run_table(table)[0] == ["nu"]
    assert read_run_table(table, ["RUN"])[0] == ["run"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header"),
        ("path,nu\n", "no rows"),
        ("path,nu\nruns/a,1,5\n", "line 2 has 3 values"),
        ('path,nu\nruns/a,"1,500"\n', "line 2.*may mean 1.5 or 1500"),
        ("path;nu;Re\nruns/a;0,5;1.500\n", "line 2.*may mean 1.5 or 1500"),
        ("path,nu\nruns/a,1\nruns/a,\n", "line 3: 'nu' is empty"),
        ("path,nu\nruns/a,1\nruns/a,nan\n", "line 3: 'nu' is 'nan'"),
        ("path,nu,U\nruns/a,1,3 m/s\n", "line 2: 'U' is '3 m/s'"),
        ("path,nu,U\nruns/a,1,10²\n", "line 2: 'U'"),
        ("nu,path\n1,runs/a\n#DIV/0!,runs/é\n", "line 3: 'nu' is '#DIV/0!'"),
        ("path,nu,nu\nruns/a,1,2\n", "2 columns called 'nu'"),
        ("path,nu\nruns/b,1\n", "line 2.*b does not exist"),
        ("path,nu\n,1\n", "line 2: the path is empty"),
    ],
)
def test_doubt_is_named(table, text, message):
    table.write_text(text, "utf-8")
    with pytest.raises(ValueError, match=rf"runs\.csv.*{message}"):
        read_run_table(table)


def test_queries(table):
    table.write_text("nu\n0,5\n1,5E-04\n")
    assert read_queries(table, ["nu"]).tolist() == [[0.5], [1.5e-4]]
    table.write_text("t,T\n1,2\n")
    assert read_queries(table, ["T", "t"]).tolist() == [[2, 1]]
    with pytest.raises(ValueError, match="no column 'nu', only: t, T"):
        read_queries(table, ["T", "nu"])


def test_written_table_reads_back_exactly(tmp_path):
    runs, random = ["#1", 'a, "b"; c', "=d"], np.random.default_rng(0)
    for run in runs:
        (tmp_path / run).mkdir()
    columns = {"ν, m²/s": random.normal(size=3) * 10.0 ** random.integers(-30, 30, 3), "id": [1.125, 2.5e22, 3]}
    write_run_table(tmp_path / "runs.csv", runs, columns)
    names, values, paths, _, _ = read_run_table(tmp_path / "runs.csv")
    assert (names, [path.name for path in paths]) == (list(columns), runs)
    assert_array_equal(values.T, list(columns.values()))


def table_of(folder, header, rows, name="runs.csv"):
    """A table whose runs r0, r1, ... exist."""
    for run in range(len(rows)):
        (folder / f"r{run}").mkdir(exist_ok=True)
    lines = [f"path,{header}", *(",".join(map(str, [f"r{run}", *row])) for run, row in enumerate(rows))]
    (folder / name).write_text("\n".join(lines), "utf-8")
    return folder / name


@pytest.mark.parametrize("units", [",m2/s,", "[-],[m^2/s],[-]", "Units,10^-3 Pa s,1", "-,1/s,-"])
def test_a_row_of_units(table, units):
    table.write_text(CLEAN.replace("Re\n", f"Re\n{units}\n"), "utf-8")
    assert read_run_table(table).values.tolist() == [[1.5e-4, 1200], [0.25, -3]]


def test_only_units_are_skipped_among_queries(table):
    table.write_text("U [m/s]\nm/s\n3\n")
    with pytest.warns(DataWarning, match="line 2 is taken for units"):
        assert read_queries(table, ["U"]).tolist() == [[3]]
    for first in ("n/a", "3 m/s", "#REF!", "nan"):
        table.write_text(f"U\n{first}\n3\n")
        with pytest.raises(ValueError, match="line 2"):
            read_queries(table, ["U"])


def test_workbook(table):
    book, path = openpyxl.Workbook(), table.with_suffix(".xlsx")
    book.active.append(["The next sheet gives the path of each run"])
    sheet = book.create_sheet()
    rows = [["Wake study"], [], ["Path", "nu", "Re", "Notes"], [None, "m²/s"], ["runs\\a", 1 / 3, 1200, 'a "b",\nc']]
    for row in [*rows, ["runs/é", 1.125, "-0,5"]]:
        sheet.append([None, *row])
    book.save(path)
    assert read_run_table(path)[:3:2] == (["nu", "Re"], [table.parent / "runs/a", table.parent / "runs/é"])
    assert read_run_table(path).values.tolist() == [[1 / 3, 1200], [1.125, -0.5]]
    sheet["C6"] = "=C5*2"
    book.save(path)
    with pytest.raises(ValueError, match="line 6: 'nu' is empty"):
        read_run_table(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match=r"runs\.xlsx: it is damaged"):
        read_run_table(path)


def test_dakota_finds_its_work_directories(tmp_path):
    rows = [f"{n}   NO_ID   {n / 4}   {7 - n**2} " for n in (1, 2, 10)]
    (path := tmp_path / "tabular.dat").write_text("\n".join(["%eval_id interface   x1   response_fn_1 ", *rows]))
    with pytest.raises(ValueError, match=r"workdir\.1 beside it; there are none"):
        read_run_table(path)
    for n in (1, 2, 10):
        (tmp_path / "work" / f"case.{n}").mkdir(parents=True)
    with pytest.warns(DataWarning) as heard:
        assert read_run_table(path).names == ["x1", "response_fn_1"]
    assert "look like results, but are used as parameters: response_fn_1" in str(heard[1].message)
    found = read_run_table(path, ["x1"])
    assert (found.values[:, 0].tolist(), found.paths[2]) == ([0.25, 0.5, 2.5], tmp_path / "work/case.10")


def test_categories(tmp_path):
    rows = [(f"job{n}", 1 + n % 3, model) for n, model in enumerate(["SST", "sst", "SST", "k-ε", "k-ε", "k-ε"])]
    with pytest.warns(DataWarning, match="not used: label"):
        found = read_run_table(table_of(tmp_path, "label,a,model", rows))
    assert (found.categories, found.values[:, 1].tolist()) == ({"model": ("k-ε", "SST")}, [1, 1, 1, 0, 0, 0])
    scattered = table_of(tmp_path, "a,model", [(1, "x"), (2, "y"), (3, "x"), (4, "y")])
    assert read_run_table(scattered, ["a", "model"]).categories == {"model": ("x", "y")}
    with pytest.raises(ValueError, match="line 3: 'model' is 'y', and not one of: x, z"):
        read_queries(scattered, ["a", "model"], {"model": ("x", "z")})


def test_results_are_noticed_and_designs_are_not(tmp_path):
    random, steps = np.random.default_rng(0), np.linspace(1, 2, 8)
    with pytest.warns(
        DataWarning, match="parameters: Q. If they are results, name the true parameters with --parameter"
    ):
        read_run_table(table_of(tmp_path, "a,Q", np.column_stack([steps, np.sin(3 * steps)])))
    shuffled = steps[[0, 4, 7, 2, 6, 1, 3, 5]]
    with pytest.warns(DataWarning, match="parameters: Q. If they are results"):
        read_run_table(table_of(tmp_path, "a,Q", np.column_stack([shuffled, shuffled**4])))
    designs = [random.random((8, 2)), np.c_[steps, random.permutation(steps)], np.c_[np.arange(8), 2**steps]]
    designs += [qmc.Halton(2, seed=0).random(n) for n in (8, 9, 16)]  # one column is evenly stepped, but shuffled
    for design in designs:
        assert_array_equal(read_run_table(table_of(tmp_path, "a,b", design)).values, design)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("path,a\n" + "r,1\n" * 5001, "5,001 runs are more than the limit of 5,000"),
        ("path,a\n" + "r,1\n" * 100_000, "more rows than the limit of 5,000 runs"),
        ("path,a\n" + "1" * 16_000_000, "limit of 16 MB"),
        ("path," + ",".join(f"a{n}" for n in range(201)) + "\nr" + ",1" * 201, "201 parameters"),
    ],
    ids=["runs", "lines", "bytes", "parameters"],
)
def test_limits(table, content, message):
    table.write_text(content)
    with pytest.raises(ValueError, match=message):
        read_run_table(table)


def test_names_and_levels_stay_text(tmp_path):
    columns = {"=1+1": [1, 1], "'@a": [2, 2], "-b": ["+x", "=y"]}
    write_run_table(path := table_of(tmp_path, "a", [[1], [2]]), ["r0", "r1"], columns)
    assert not any(cell[0] in "=+-@" for line in path.read_text().split() for cell in line.split(","))
    found = read_run_table(path, list(columns))
    assert (found.names, found.categories) == (list(columns), {"-b": ("+x", "=y")})


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("Re_1000 Re_200", {"Re": [200, 1000]}),
        ("Re1e3 Re2.5E+04", {"Re": [1000, 25000]}),
        ("nu=1e-3_U=2 nu=1e-3_U=-3.5", {"nu": [1e-3, 1e-3], "U": [-3.5, 2]}),
        ("aoa-5 aoa0 aoa5", {"aoa": [-5, 0, 5]}),
        ("Re-100-Ma-0.3 Re-200-Ma-0.4", {"Re": [100, 200], "Ma": [0.3, 0.4]}),
        ("001_U_10ms_T_300K 002_U_12ms_T_350K", {"U": [10, 12], "T": [300, 350]}),
        ("run_Re_1_x1_0p5 run_Re_2_x1_1p5", {"Re": [1, 2], "x1": [0.5, 1.5]}),
        ("Ma_0.3_Re_1/v2412 Ma_0.3_Re_2/v2412", {"Re": [1, 2]}),
        ("h_0.5/a_1 h_0.25/a_2", {"h": [0.25, 0.5], "a": [2, 1]}),
        ("a=1,wall_T=3 a=2,wall_T=4", {"a": [1, 2], "wall_T": [3, 4]}),
        ("model=sst_Re=1 model=keps_Re=1", {"model": [0, 1], "Re": [1, 1]}),
    ],
)
def test_parameters_in_names(tmp_path, names, expected):
    for name in names.split():
        (tmp_path / name).mkdir(parents=True)
        (tmp_path / f"{name}.log").touch()
    found = read_run_names([tmp_path / ("*/*" if "/" in names else "*")])
    assert dict(zip(found.names, found.values.T.tolist(), strict=True)) == expected


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("run_1 run_2", "hold no parameter"),
        ("0.1 0.2", "no name of its own"),
        ("nu_0_01 nu_0_02", "no name of its own"),
        ("Re_100 Re_200_old", "do not follow one pattern"),
        ("sst_Re_1 keps_Re_1", "do not follow one pattern"),
        ("Re_100", "no two runs"),
    ],
)
def test_doubtful_names_are_refused(tmp_path, names, message):
    for name in names.split():
        (tmp_path / name).mkdir()
    with pytest.raises(ValueError, match=f"{message}.*give the table"):
        read_run_names([tmp_path])


def test_what_lies_beside_named_runs(tmp_path):
    for name in ("Re_1_steps", "Re_2_steps", "template"):
        (tmp_path / name).mkdir()
    for name in ("Re_1.pvd", "Re_2.pvd", "Re_2.log"):
        (tmp_path / name).touch()
    with pytest.warns(DataWarning, match=r"not taken for runs.*: \S*template$"):
        assert read_run_names([tmp_path]).paths == [tmp_path / "Re_1.pvd", tmp_path / "Re_2.pvd"]


def test_names_that_may_only_count_are_announced(tmp_path):
    for step in range(3):
        (tmp_path / f"wake_{step}.vtu").touch()
    with pytest.warns(DataWarning, match="'wake' is taken for a parameter, but may only count"):
        read_run_names([tmp_path])


def test_a_decimal_point_spelt_as_a_separator_is_announced(tmp_path):
    for name in ("Ma0_8", "Ma0_85"):
        (tmp_path / name).mkdir()
    with pytest.warns(DataWarning, match="'Ma0' is taken to be 8; if 0.8 is meant"):
        read_run_names([tmp_path])


@pytest.mark.parametrize("gap", ["", "nan", "#N/A"])
def test_a_logbook_with_dates_and_a_failed_run(table, gap):
    table.write_text(f"path,Re,date,drag\nruns/a,1,01.02.2024,0.5\nruns/é,2,02.02.2024,{gap}\n", "utf-8")
    with pytest.warns(DataWarning, match="not used: date, drag"):
        assert read_run_table(table).names == ["Re"]
    table.write_text(table.read_text("utf-8").replace("drag", "Tmax"), "utf-8")
    with pytest.raises(ValueError, match=r"line 3: 'Tmax'.*--parameter"):
        read_run_table(table)


def test_a_workbook_whose_paths_are_numbers(tmp_path):
    book = openpyxl.Workbook()
    for row in (["path", "nu"], [0.005, 0.005], [0.01, 1.125]):
        book.active.append(row)
        (tmp_path / str(row[0])).mkdir()
    book.save(tmp_path / "runs.xlsx")
    found = read_run_table(tmp_path / "runs.xlsx")
    assert ([path.name for path in found.paths], found.values.tolist()) == (["0.005", "0.01"], [[0.005], [1.125]])


@pytest.mark.parametrize("spelling", [".1f", ".6e"])
def test_a_counter_that_was_saved_as_a_real_number(table, spelling):
    table.write_text(f"run,path,Re\n{1:{spelling}},runs/a,5\n{12:{spelling}},runs/é,7\n", "utf-8")
    with pytest.warns(DataWarning, match="not used: run"):
        assert read_run_table(table).names == ["Re"]
