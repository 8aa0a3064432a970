"""Tables as programs write them."""

import zipfile

import numpy as np
import openpyxl
import pytest
from helpers import ROOT
from numpy.testing import assert_allclose

import cfpdask as cfp
from cfpdask.inputs.joint import Inputs
from cfpdask.tables.runs import read_runs
from cfpdask.tables.samples import read_column
from cfpdask.tables.writing import write_table

UNIT = {"distribution": "uniform", "low": 0, "high": 1}
INPUTS = Inputs({"a": UNIT, "b": UNIT})
CASES = ROOT / "tests" / "data" / "runs"
ROWS = [[0.125, 0.5, 1.125], [0.75, 0.25, 1.25], [1.0, 0.0, 1.0]]


def lines(pattern):
    return "".join(pattern.format(*row, n=n) + "\n" for n, row in enumerate(ROWS, 1))


SPACED, COMMAS = lines("{} {} {}"), lines("{},{},{}")


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "t").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "t"

    return write


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name", ["dakota.dat", "savetxt.txt", "units-in-header.csv", "units-row.csv"]
)
def test_sample_files_are_read_quietly(name):
    runs = read_runs(CASES / name, INPUTS)
    a, b = runs.points.T
    assert (runs.outputs, runs.findings) == (["y", "z"], [])
    assert_allclose(runs.values.T, [a + 2 * b, 3 - a])
    assert runs.units == ({"a": "mm", "b": "kg", "y": "N", "z": "s"} if "units" in name else {})


EXPORTS = {
    "savetxt, commas in the header only": "# a,b,y\n" + SPACED,
    "savetxt, commas in the rows only": "# a b y\n" + COMMAS,
    "savetxt, output first": "# y,a,b\n" + lines("{2},{0},{1}"),
    "a title that names the inputs": "# sweep of a b\n# b a\n#a b y\n" + SPACED,
    "a counter called #": "# a b y\n" + lines("{n} {} {} {}"),
    "numbered with #": "run,a,b,y\n" + lines("#{n},{},{},{}"),
    "COMSOL": "% Model: beam.mph\n% Date: Mar 3 2024\n% a (mm)   b (1/s)   y (N)\n" + SPACED,
    "units between spaces": "a [mm] b [m / s] y [N]\n" + SPACED,
    "units in a comment": "# a b y\n# [mm] [kg] [N]\n" + SPACED,
    "pure numbers": "a;b;y\n1;1/s;-\n" + lines("{};{};{}"),
    "OpenFOAM": "# Forces\n# a    \tb    \ty\n" + lines("{}\t{}\t{}"),
    "Tecplot": 'TITLE = "t"\nVARIABLES = "a", "b", "y"\nZONE T="1", I=3, F=POINT\n' + SPACED,
    "Tecplot, a name a line": 'VARIABLES = "a"\n"b"\n"y"\nZONE T="z"\n I=3, J=1\n' + SPACED,
    "an introduction": "# Columns: y a b\n" + lines("{2} {0} {1}"),
    "numbered columns": "# 1:a 2:b 3:y\n" + SPACED,
    "runs named with a mark": "name,a,b,y\n" + lines("* r{n},{},{},{}"),
    "Fluent": '"report"\n("a" "b" "y")\n' + SPACED,
    "ngspice": "Index  a  b  y\n" + "-" * 30 + "\n" + lines("{n}\t{}\t{}\t{}\t"),
    "Markdown": "| a | b | y |\n|---|--:|---|\n" + lines("| {} | {} | {} |"),
    "tabs that align": "a\t\tb\t\ty\n" + lines("{}\t{}\t{}"),
    "comments at the ends": "a b y\n" + lines("{} {} {} # try 2") + "# done in 3 s\n",
    "a header on each page": "a,b,y\nmm,kg,N\n" + COMMAS.replace("\n", "\na,b,y\nmm,kg,N\n", 1),
}


@pytest.mark.filterwarnings("ignore::cfpdask.CfpWarning")
@pytest.mark.parametrize("name", EXPORTS)
def test_text_exports(file, name):
    runs = read_runs(file(EXPORTS[name]), INPUTS)
    assert (runs.outputs, runs.findings) == (["y"], [])
    assert np.hstack([runs.points, runs.values]).tolist() == ROWS


@pytest.mark.filterwarnings("ignore::cfpdask.CfpWarning")
@pytest.mark.parametrize(
    ("content", "note"),
    [
        ('"a" "b" "y"\n' + lines('"{n}" {} {} {}'), "one more cell than the header"),
        ("a b y\n" + SPACED + "Total time 3 s\n", "left out row 5"),
        ("a,b,y\n" + COMMAS + "# 0.5,0.5,9\n", "row 5, marked as a comment"),
        ("run,a,b,y\n" + lines("{n},{},{},{}") + "Mean,0.6,0.25,1.1\n", "row 5, as a summary"),
        ("a,b,y,status\n" + lines("{},{},{},ok") + "0.5,0.5,0,Diverged\n", "status of row 5"),
        ("a,b,y,z\n" + lines("{},{},{},3 MPa"), "'z' holds no numbers"),
    ],
)
def test_what_is_left_out_is_a_finding(file, content, note):
    runs = read_runs(file(content), INPUTS)
    assert np.hstack([runs.points, runs.values])[runs.good].tolist() == ROWS
    assert [note in finding.text for finding in runs.findings] == [True]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("max load a b\n" + SPACED, "3 cells under 4 headings"),
        ("y a b\n0.5 0.5 0.5\n0.25 0.5\n0.5 0.5 0.75\n", "row 3 has 2 cells"),
        ("a,b,y\n" + COMMAS + "b,a,y\n" + COMMAS, "row 5: a second header"),
        ('VARIABLES = "a" "b" "y"\nZONE I=3, DATAPACKING=BLOCK\n' + SPACED, "POINT packing"),
        ("a (mm),a (m),b\n" + COMMAS, "both called 'a'"),
        (b"\xd0\xcf\x11\xe0 an old workbook", "CSV or .xlsx"),
    ],
)
def test_doubtful_layouts_are_refused(file, content, message):
    with pytest.raises(cfp.InputError, match=message):
        read_runs(file(content), INPUTS)


def test_brackets_stay_in_a_name_unless_they_hold_units(file):
    assert read_runs(file("a,b,y (N)\n" + COMMAS), INPUTS).outputs == ["y (N)"]
    assert read_runs(file("a,b,y (N)\n" + COMMAS), INPUTS, ["y"]).units == {"y": "N"}
    header = "a (m),b (m),v(out),T (in),T (out),gain[0]"
    runs = read_runs(file(f"{header}\n" + lines("{},{},{},1,2,3")), INPUTS)
    assert runs.outputs == header.split(",")[2:]


@pytest.mark.parametrize(
    ("in_file", "in_study", "expected"),
    [
        ("mm", "m", [True]),
        ("MPa", "mPa", [True]),
        ("in", "m", [False]),
        ("Ω", "ohm", []),
        ("um", "µm", []),
    ],
)
def test_units_are_compared_with_the_study(file, in_file, in_study, expected):
    inputs = Inputs({"a": UNIT | {"unit": in_study}, "b": UNIT})
    runs = read_runs(file(f"a ({in_file}),b,y\n" + COMMAS), inputs)
    assert [finding.undermines for finding in runs.findings] == expected


def test_a_failure_code_is_named_and_left_out_or_declared():
    runs = read_runs(CASES / "error-code.csv", INPUTS)
    assert runs.failed_rows == [7]
    assert "y is -9999 in row 7" in runs.findings[0].text
    assert "failure_codes = [-9999]" in runs.findings[0].text
    declared = read_runs(CASES / "error-code.csv", INPUTS, failure_codes=[-9999])
    assert (declared.failed_rows, declared.findings) == ([7], [])
    assert runs.causes == declared.causes == {5: "y is the failure code -9999"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_an_exported_file_reads_back_quietly(tmp_path, suffix):
    labels = ["=cmd", "none", "2.50", "é; -x"]
    inputs = Inputs(
        {
            "m": {"distribution": "categorical", "values": labels},
            "fixed": {"distribution": "constant", "value": 5},
            "a": UNIT,
        }
    )
    header = ["m", "a", "y[0]", "y[1]", "status", "failure_cause", "seconds", "round"]
    rows = [[label, 0.1 + 0.2, 1 / 3, n, "done", "", 1.5, -1] for n, label in enumerate(labels)]
    rows.append(["none", 1, np.nan, None, "failed", '=1+1\n"at" 3, 4, 5\x07', 2.5, 0])
    write_table(path := tmp_path / f"runs{suffix}", header, rows)
    runs = read_runs(path, inputs)
    assert (runs.outputs, runs.findings, runs.good.sum()) == (["y[0]", "y[1]"], [], 4)
    assert list(runs.causes) == [4]
    assert runs.causes[4].startswith("=1+1")
    assert runs.points[:4].tolist() == [[n, 5, 0.1 + 0.2] for n in range(4)]
    if suffix == ".xlsx":
        assert all(c.data_type != "f" for row in openpyxl.load_workbook(path).active for c in row)
    write_table(path, ["m", "a", "seconds"], [["None", 0.5, 7]])
    assert read_runs(path, inputs).outputs == ["seconds"]
    write_table(path, ["m", "a", "y"], [["0", 0.5, 7]])
    with pytest.raises(cfp.InputError, match="row 2, column 'm': '0' is none of its labels"):
        read_runs(path, inputs)


def test_workbooks_with_several_sheets_text_numbers_and_formulas(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "runs.xlsx"
    book.active.append(["Notes on the study"])
    sheet = book.create_sheet("Runs")
    for row in (["March"], [], [None, "A", "b", "y"], *([None, *row] for row in ROWS)):
        sheet.append(row)
    sheet["D5"] = "1,25"
    book.save(path)
    runs = read_runs(path, INPUTS)
    assert np.hstack([runs.points, runs.values]).tolist() == ROWS
    sheet["D5"] = "=B5+2*C5"
    book.save(path)
    with pytest.raises(cfp.InputError, match=r"'Runs', row 5, column 'y'.*without its result"):
        read_runs(path, INPUTS)


def test_files_past_the_limits_are_refused_unread(tmp_path):
    with open(tmp_path / "big.csv", "wb") as file:
        file.truncate(251_000_000)
    with pytest.raises(cfp.InputError, match="limit of 250 MB"):
        read_runs(tmp_path / "big.csv", INPUTS)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.write(tmp_path / "big.csv", "xl/worksheets/sheet1.xml")
    with pytest.raises(cfp.InputError, match="unpacks to 251 MB"):
        read_runs(tmp_path / "big.xlsx", INPUTS)


@pytest.mark.parametrize(
    "content",
    [
        "wind\n1,5\n1200\n",
        "1.5\n1200\n",
        "Speed at 10 m\n1,5\n1\xa0200\n",
        "# t wind\n0 1.5\n1 1200\n",
    ],
)
def test_samples_are_read(file, content):
    assert read_column(file(content), "wind").tolist() == [1.5, 1200]


@pytest.mark.parametrize(
    "content",
    [
        "a b\n100 200\n",
        "100 200\n",
        "a\tb\n100\t200\n",
        "a,b\n\n1,5\n",
        "1.5 2\n7\n",
        "wind\n100 200\n",
    ],
)
def test_two_columns_never_become_one_sample(file, content):
    with pytest.raises(cfp.InputError, match=r"no column for 'wind'|may be two numbers"):
        read_column(file(content), "wind")


def test_a_spoilt_first_sample_is_not_taken_for_a_unit(file):
    with pytest.raises(cfp.InputError, match="row 2, column 'wind'"):
        read_column(file("wind\nabout 1.5\n3\n"), "wind")
