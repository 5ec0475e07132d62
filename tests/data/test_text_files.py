"""Text files as people save them give the clean file's table, or an error with a remedy."""

import codecs
import gzip

import pandas as pd
import pytest

import jaxmarkup as jm
from jaxmarkup.data.files import delimited, records, request

CLEAN = 'id,t,año,x\n1,1,"Logroño, Sur",1.5\n1,2,São Paulo,2\n2,1,,3\n'


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return jm.read_panel(tmp_path / "a.csv", id="id", time="t", **options)

    return read


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(delimited, "_ENCODING_BYTES", 256)
    monkeypatch.setattr(records, "_BLOCK", 16)
    monkeypatch.setattr(records, "MAX_LINE", 256)


def rows(count, name="a"):
    return "id,t,name\n" + "".join(f"{firm},1,{name}\n" for firm in range(count))


SAVED = {
    "byte order mark": CLEAN.replace("id", '"id"').encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\t Sur", ", Sur").encode("utf-16"),
    "big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "compressed code page": gzip.compress(CLEAN.encode("cp1252")),
    "old Macintosh": CLEAN.replace("\n", "\r"),
    "DOS": CLEAN.replace("\n", "\r\n") + "\x1a",
    "titles": f'sep=,\n\n"Plants,\nby year"\n{CLEAN}',
    "blank lines": CLEAN.replace("\n", "\n\n  \n,\n,,,\n,,,,,,\n"),
    "every line ends in a separator": CLEAN.replace("\n", ",\n"),
    "only the header does": CLEAN.replace("\n", ",\n", 1),
    "only the rows do": CLEAN.replace("\n", ",\n").replace("x,", "x"),
    "spaces after separators": CLEAN.replace(",", ", ").replace(",  Sur", ", Sur"),
    "aligned": ' id t  año  x\n 1  1 "Logroño, Sur" 1.5 \n 1  2 "São Paulo" 2\n 2  1 "" 3',
}


@pytest.mark.parametrize("form", SAVED)
def test_each_form_gives_the_clean_table(read, form):
    pd.testing.assert_frame_equal(read(SAVED[form]).frame, read(CLEAN).frame)


@pytest.mark.parametrize("name", ["Łódź", "ÉÈ", "½×µ§¶", "营业", "🙂"])  # noqa: RUF001
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_unicode_stays_unicode_wherever_a_block_ends(read, small_blocks, name, encoding):
    for shift in range(8):
        panel = read((" " * shift + rows(40, name * 3)).encode(encoding))
        assert (list(panel.frame["name"]), panel._notes) == ([name * 3] * 40, ())


def test_an_assumed_code_page_is_declared_where_it_matters(read):
    content = rows(1, "Plzeň").encode("cp1250")
    assert "read as cp1252. If 'Plzeò' is misspelt" in jm.describe(read(content)).warnings[0]
    assert read(content, columns=[])._notes == ()
    panel = read(content, encoding="cp1250")
    assert (panel.frame["name"][0], panel._notes) == ("Plzeň", ())
    with pytest.raises(jm.InputError, match=r"no column 'цена'.*--encoding"):
        read("id,t,цена\n1,1,2\n".encode("cp1251"), columns=["цена"])


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (rows(1, "Ťažba"), "cp1250"),
        (rows(1), "utf-16-le"),
        (rows(100) + "100,1,Señor\n", "cp1252"),
    ],
    ids=["another code page", "no byte order mark", "an accent after the first block"],
)
def test_text_that_cannot_be_decoded_asks_for_its_encoding(read, small_blocks, content, encoding):
    with pytest.raises(jm.InputError, match="Give its encoding with --encoding"):
        read(content.encode(encoding))
    found = read(content.encode(encoding), encoding=encoding)
    pd.testing.assert_frame_equal(found.frame, read(content).frame)


def test_a_stata_file_with_text_in_another_encoding_asks_for_it(tmp_path):
    jm.write_table(pd.DataFrame({"id": ["Se~or"], "t": 1}), file := tmp_path / "a.dta")
    file.write_bytes(file.read_bytes().replace(b"Se~or", "Señor".encode("latin1")))
    with pytest.raises(jm.InputError, match=r"--encoding .* latin1"):
        jm.read_panel(file, id="id", time="t")
    assert jm.read_panel(file, id="id", time="t", encoding="latin1").frame.id[0] == "Señor"


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("1,2\n", "Line 105 .* has 2 cells, but the header has 3"),
        ("1,2,a,b\n", "Line 105 .* has 4 cells"),
        ('1,2,"a\n1,3,b\n', "quote on line 105"),
        ('1,2,"a\n1,3,"b"\n1,4,c\n', "quote on line 105"),
        ('1,"2,a\n1,3,b\n', "quote on line 105"),
        (f"1,2,{'a' * 600}\n", "a line of more than 256"),
    ],
    ids=["short", "long", "open", "closed by another", "open in the middle", "huge"],
)
def test_a_bad_line_is_named_even_if_its_column_is_not_loaded(read, small_blocks, ending, message):
    with pytest.raises(jm.InputError, match=message):
        read(f"A title\n{rows(100)}\n \n{ending}", columns=[])


def test_a_line_break_in_quotes_is_text_wherever_a_block_ends(read, small_blocks):
    assert list(read(rows(200, '"a\nb"')).frame["name"]) == ["a\nb"] * 200


def test_a_quote_inside_a_cell_is_text(read, small_blocks):
    panel = read(rows(200).replace("150,1,a", '150,1,5" pipe'))
    assert list(panel.frame["name"]) == [*"a" * 150, '5" pipe', *"a" * 49]


def test_only_decimal_digits_make_a_number(read):
    frame = read(f"id,t,a,b,c\n1,1,0x1F,-3,{10**20}\n").frame
    assert frame.iloc[0, 2:].tolist() == ["0x1F", -3, 1e20]


def test_a_header_alone_has_no_rows_with_or_without_its_line_break(read):
    for content in ("id,t", "id,t\n"):
        with pytest.raises(jm.InputError, match="no rows"):
            read(content)


def test_the_limit_on_size_holds_for_the_unpacked_file(read, monkeypatch):
    monkeypatch.setattr(request, "MAX_BYTES", 1000)
    with pytest.raises(jm.InputError, match="more than 1,000 bytes"):
        read(gzip.compress(rows(2, "a" * 1000).encode()))
