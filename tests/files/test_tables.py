import re
from io import BytesIO
from zipfile import ZipFile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import uqflow as uq
from uqflow.files.frames import frame_table
from uqflow.files.tables import as_csv, read_table
from uqflow.files.text import decode, tables_in

NAMES = ["höhe", "y", "d(y)/d(höhe)"]
NUMBERS = [[0.5, 1250.25, -3], [1.5, 2e-5, 4]]
CLEAN = "höhe,y,d(y)/d(höhe)\n0.5,1250.25,-3\n1.5,2e-5,4\n"
FORMS = {
    "Excel, German": "sep=;\r\nhöhe;y;d(y)/d(höhe)\r\n0,5;1.250,25;-3\r\n1,5;2,0E-05;4\r\n;;\r\n",
    "Excel, grouped": 'höhe,y,d(y)/d(höhe)\n0.5,"1,250.25",\N{MINUS SIGN}3\n1.5,2e-5,4',
    "mixed marks": "höhe;y;d(y)/d(höhe)\n0,5;1250,25;-3\n1,5;2.0e-05;4\n",
    "full width": CLEAN.replace("-3", "\uff0d\uff13\uff0e0"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "R write.csv": '"","höhe","y","d.y..d.höhe."\n"1",0.5,1250.25,-3\n"2",1.5,2e-05,4\n',
    "R write.table": '"höhe" "y" "d(y)/d(höhe)"\n"1" 0.5 1250.25 -3\n"2" 1.5 2e-05 4\n',
    "NumPy": "# höhe y d(y)/d(höhe)\n5.0e-01 1.25025e+03 -3.0e+00\n1.5e+00 2.0D-05 4.0e+00\n",
    "Dakota": "%eval_id interface höhe y d(y)/d(höhe) \n"
    " 1 NO_ID 0.5 1250.25 -3 \n 2 NO_ID 1.5 2e-5 4",
    "pandas": ",höhe,y,d(y)/d(höhe)\n0,0.5,1250.25,-3\n1,1.5,2e-05,4\n",
    "untidy": 'Runs of the 5" pipe: y\n\n, D(Y)/D(HÖHE) ,,Y [m],Höhe,note\n,,,m,mm,\n'
    ',-3,,1250.25,0.5,"a, b\nc"\n# skipped\n,,,,,\n,4,,2e-5,1.5,\nExported today\n',
    "signs": "höhe,y+,-y,|y|,y',y [m],d(y)/d(höhe)\n0.5,9,9,9,9,1250.25,-3\n1.5,9,9,9,9,2e-5,4",
    "close units": CLEAN.replace("höhe,y,", "höhe(m),y(kg/(m s)),"),
    "units with a one": CLEAN.replace("\n0.5", "\nmm,1,1/mm\n0.5"),
    "aligned units": "höhe [m] y (N s) d(y)/d(höhe)\n0.5 1250.25 -3\n1.5 2e-5 4\n--- --- ---\n",
    "aligned phrases": "run name  höhe  y  d(y)/d(höhe)\nno. 1  0.5  1250.25  -3\nb  1.5  2e-5  4",
    "numbered with #": 'run;höhe;y;d(y)/d(höhe)\n#1;"0,5";1250,25;-3\n# a note\n#2;1,5;2e-5;4\n',
    "a run commented out": CLEAN + "#2.5,7,7\n",
    "joined": CLEAN.replace("\n1.5", "\nhöhe,y,d(y)/d(höhe)\n1.5"),
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, names=NAMES, **options):
        path = tmp_path / "a table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, names, **options).complete(names).tolist()

    return write_and_read


@pytest.mark.parametrize("form", FORMS)
def test_a_table_as_people_save_it_reads_like_a_clean_one(read, form):
    assert read(FORMS[form]) == NUMBERS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "utf-32"])
def test_any_usual_encoding(read, encoding):
    assert read(CLEAN.encode(encoding)) == NUMBERS


def test_another_code_page_must_be_named(read):
    with pytest.raises(uq.InputError, match="likely cause is its encoding"):
        read(CLEAN.encode("mac_roman"))
    with tables_in("mac_roman"):
        assert read(CLEAN.encode("mac_roman")) == read(CLEAN.encode()) == NUMBERS


@given(st.text("abxyz019,.; \näöüßé°µ", min_size=1), st.sampled_from(["utf-8", "utf-16"]))
def test_a_short_text_in_utf_is_never_taken_for_another(text, encoding):
    assert decode(f"y{text}".encode(encoding)) == f"y{text}"


def test_a_workbook_with_a_cover_sheet(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    runs = book.create_sheet("runs")
    for row in (["A title"], [], [None, *NAMES], [None, "0.5", 1250.25, -3], [None, *NUMBERS[1]]):
        runs.append(row)
    book.save(tmp_path / "book")
    assert read((tmp_path / "book").read_bytes()) == NUMBERS


def test_a_table_without_a_header_is_read_in_order_with_a_warning(read):
    with pytest.warns(uq.UqflowWarning, match="no header"):
        assert read("0.5 1250.25 -3\n1.5 2e-5 4\n") == NUMBERS


@pytest.mark.parametrize("leading", ["{} ", "{} NO_ID ", "solver "])
def test_dakotas_leading_columns_are_passed_over_without_a_header_too(read, leading):
    rows = [*NUMBERS, [7, 8, 9]]
    text = "".join(leading.format(i) + "{} {} {}\n".format(*row) for i, row in enumerate(rows, 1))
    with pytest.warns(uq.UqflowWarning, match="no header.*from column [23] on"):
        assert read(text) == rows


@pytest.mark.parametrize(
    ("content", "rows", "message"),
    [
        ("1 5\n2 7\n3 6\n", [[1, 5], [2, 7], [3, 6]], "first column just counts the rows"),
        ("run,a,b\nx,2,3\n#1,4,5\n", [[2, 3]], "rows 3 have numbers, but start like comments"),
        ("a,b,c\n1,-,1\n2,3,4\n", [[2, 3]], "row 2: '1', '-' is taken for a row of units"),
        ("a,b\n1,1\n2,3\n4,5\n", [[1, 1], [2, 3], [4, 5]], "remove it if they are units"),
    ],
)
def test_a_row_or_column_in_doubt_is_named(read, content, rows, message):
    with pytest.warns(uq.UqflowWarning, match=message):
        assert read(content, ["a", "b"]) == rows


def test_a_separator_at_the_end_of_each_row_shifts_no_column(read):
    assert read("a;b\n1;5;\n2;7;\n", ["a", "b"]) == [[1, 5], [2, 7]]


RUNS = [[2, 10], [3, 40], [7, 20], [5, 15]]
LABELLED = "a,b,label\n" + "".join(f"{a},{b},run {a}\n" for a, b in RUNS)


@pytest.mark.parametrize(
    "summary",
    [
        "4.25,21.25,Mean\n2.22,13.1,Std. dev.\n",
        "2,10,min\n9,9,75%\n7,40,max\n",
        ",21.25,average:\n",
        "1,1,Total\n",
        "Sum,85\n",
    ],
)
def test_rows_of_statistics_are_left_out(read, summary):
    with pytest.warns(uq.UqflowWarning, match="row 6 .* taken for a summary"):
        assert read(LABELLED + summary, ["a", "b"]) == RUNS


def test_subtotals_are_left_out_but_a_setting_of_that_name_is_none(read):
    twice = LABELLED + "4.25,21.25,mean\n"
    with pytest.warns(uq.UqflowWarning, match="row 6 .*, 12 .* taken for a summary"):
        assert read(twice * 2, ["a", "b"]) == RUNS * 2
    assert read(LABELLED + "8,1,mean\n9,2,mean\n", ["a", "b"]) == [*RUNS, [8, 1], [9, 2]]


@pytest.mark.parametrize(("row", "label"), [([8, 50], "max"), ([17, 85], "yhteensä")])
def test_a_row_that_may_be_a_run_stays_with_a_warning(read, row, label):
    with pytest.warns(uq.UqflowWarning, match="row 6.* remove it if it is a summary"):
        assert read(f"{LABELLED}{row[0]},{row[1]},{label}\n", ["a", "b"]) == [*RUNS, row]


def test_a_frames_own_description_is_left_out():
    frame = pd.DataFrame(RUNS, columns=["a", "b"])
    with pytest.warns(uq.UqflowWarning, match="'count'.*taken for a summary"):
        table = frame_table(pd.concat([frame, frame.describe()]), ["a", "b"], ())
    assert table.complete(["a", "b"]).tolist() == RUNS


@pytest.mark.parametrize("cell", ["*****", "-nan(ind)", "-1.#IND00", "1.#INF", "NaNQ", "Err:502"])
def test_what_a_program_could_not_print_is_missing(tmp_path, cell):
    (tmp_path / "t").write_text(f"a b\n1.5 2\n2.5 {cell}\n")
    np.testing.assert_equal(read_table(tmp_path / "t", ["a", "b"]).columns["b"], [2, np.nan])


@pytest.mark.parametrize(
    ("stored", "is_stale", "expected"),
    [
        (b"><f>A2*2</f><v/>", True, None),
        (b"><f>A2*2</f><v>0</v>", True, None),  # as XlsxWriter leaves it
        (b"><f>A2*2</f><v>0</v>", False, 0),
        (b"><f>A2*2</f><v>6</v>", True, 6),
        (b' t="str"><f>A2*2</f><v></v>', False, np.nan),
    ],
)
def test_a_formula_needs_its_value(tmp_path, stored, is_stale, expected):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    book.calculation.fullCalcOnLoad = is_stale
    for row in (["a", "b", "unused"], [3, "=A2*2", "=A2"]):
        book.active.append(row)
    book.save(saved := BytesIO())
    with ZipFile(saved) as old, ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"><f>A2\*2</f><v ?(/>|></v>)", stored, old.read(name)))
    if expected is None:
        with pytest.raises(uq.InputError, match=r"row 2: '=A2\*2' in column 'b' is a formula"):
            read_table(path, ["a", "b"])
    else:
        np.testing.assert_equal(read_table(path, ["a", "b"]).columns["b"], [expected])


def test_other_cells_tell_of_the_decimal_mark(read):
    assert read("a\tb\n3.456\t1.234.567\n", ["a", "b"]) == [[3456, 1234567]]
    assert read("a\tb\n3,456\t0,5\n", ["a"]) == read("a;b\n3.456;0.5\n", ["a"]) == [[3.456]]
    for other in ("0,5", "29.000.000"):
        with pytest.raises(uq.InputError, match="'3.456' could be a decimal or thousands"):
            read(f"a\tb\n3.456\t{other}\n", ["a"])


def test_an_ambiguous_mark_is_asked_about(read):
    with pytest.raises(uq.InputError, match="row 2: '1,234' could be.*--decimal"):
        read("a;b\n1,234;5\n", ["a"])
    assert read("a;b\n1,234;5\n", ["a"], decimal=",") == [[1.234]]
    assert read("a;b\n1,234;5\n", ["a"], decimal=".") == [[1234]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("höhe,", "hoehe,"), "no column 'höhe'; did you mean 'hoehe'"),
        ("höhe,y\n1,2\n", r"no column 'd\(y\).*; it has only 'höhe', 'y'"),
        (CLEAN.replace("2e-5", "2e-5 m"), "row 3: '2e-5 m' in column 'y' is not a number"),
        (CLEAN.replace("1.5", "#N/A"), "row 3: 'höhe' has no number"),
        (CLEAN.replace(".", ","), "row 2: 5 cells.*comma both separator and decimal"),
        (CLEAN[:-4], "row 3: 2 cells, but the header has 3"),
        (CLEAN.replace(",y,", ",y,y,"), "2 columns are named 'y'"),
        (CLEAN.replace(",y,", ",y+,"), r"no column 'y'; did you mean 'y\+'"),
        (CLEAN.replace(",y,", ",y(min),y(max),"), r"named 'y': 'y\(min\)', 'y\(max\)'"),
        (CLEAN + '1,"2,3\n', "row 4: a quotation mark"),
        (CLEAN + '"1",2",3\n4,5",6\n', "row 4: a quotation mark is misplaced"),
        ("höhe,y,d(y)/d(höhe)\n", "must have from 1"),
        ("", "no header was found"),
        (b"\xd0\xcf\x11\xe0 old", "save it as xlsx or CSV"),
        (b"PK\x03\x04 cut", "not a readable xlsx"),
    ],
)
def test_a_fault_is_named_with_its_row(read, content, message):
    with pytest.raises(uq.InputError, match=f"a table.csv.*{message}"):
        read(content)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(2**31)
    with pytest.raises(uq.InputError, match="limit of 256 MB"):
        read_table(tmp_path / "big", ["a"])


@pytest.mark.filterwarnings("ignore:.*remove it if")  # any row may chance to be a sum, or ones
@given(numbers=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_what_is_written_is_read_back_with_every_digit(tmp_path_factory, numbers):
    names, path = ["=1+1", 'é, "q"', "-x"], tmp_path_factory.mktemp("table") / "t.csv"
    path.write_bytes(as_csv(dict.fromkeys(names, np.array(numbers))))
    assert path.read_text("utf-8-sig").startswith('\'=1+1,"é, ""q""",\'-x\n')
    assert read_table(path, names).complete(names).T.tolist() == [numbers] * 3
