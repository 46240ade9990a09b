import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import uqflow as uq
from uqflow.files.tables import as_csv, read_table

NAMES = ["höhe", "y", "d(y)/d(höhe)"]
NUMBERS = [[0.5, 1250.25, -3], [1.5, 2e-5, 4]]
CLEAN = "höhe,y,d(y)/d(höhe)\n0.5,1250.25,-3\n1.5,2e-5,4\n"
FORMS = {
    "Excel, German": "sep=;\r\nhöhe;y;d(y)/d(höhe)\r\n0,5;1.250,25;-3\r\n1,5;2,0E-05;4\r\n;;\r\n",
    "Excel, grouped": 'höhe,y,d(y)/d(höhe)\n0.5,"1,250.25",\N{MINUS SIGN}3\n1.5,2e-5,4',
    "mixed marks": "höhe;y;d(y)/d(höhe)\n0,5;1250,25;-3\n1,5;2.0e-05;4\n",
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


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac_roman"])
def test_any_usual_encoding(read, encoding):
    assert read(CLEAN.encode(encoding)) == NUMBERS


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
        (CLEAN + "Total,3,1\n", "row 4: 'Total' looks like a summary"),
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


@given(numbers=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_what_is_written_is_read_back_with_every_digit(tmp_path_factory, numbers):
    names, path = ["=1+1", 'é, "q"', "-x"], tmp_path_factory.mktemp("table") / "t.csv"
    path.write_bytes(as_csv(dict.fromkeys(names, np.array(numbers))))
    assert path.read_text("utf-8-sig").startswith('\'=1+1,"é, ""q""",\'-x\n')
    assert read_table(path, names).complete(names).T.tolist() == [numbers] * 3
