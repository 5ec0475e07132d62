"""Telling a file's format from its content, and from its ending only where that says nothing."""

import codecs
import contextlib
import re
import zipfile
from pathlib import Path

from jaxmarkup.data.files import streams
from jaxmarkup.errors import InputError

_SIGNATURES = {
    "parquet": rb"PAR1",
    "feather": rb"ARROW1|FEA1",
    "sav": rb"\$FL[23]",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "text": b"|".join((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)),
}
_R_SIGNATURE = rb"RD[XAB][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{5,6}\r?\n"
# Whole files that cannot be read: what each is, and the remedy.
_UNREADABLE = {
    rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:!doctype|html|table|\?xml)": (
        "is a web page or XML, whatever its ending. Open it in a spreadsheet, and save it as .xlsx "
        "or .csv."
    ),
    rb"<stata_dta><header><release>(1[2-9]\d)<": (
        "is in Stata's format {}, and only 104 to 119 can be read. Stata 18 and later use such a "
        "format for data with alias variables. In Stata, run frunalias and save it again, or use "
        "export delimited."
    ),
    rb"[\x66\x67][\x00-\x02]\x01\x00": (
        "is in the format of Stata 1 or 2, which cannot be read. Open it in Stata, and save it "
        "again."
    ),
    rb"\*\*COMPRESSED\*\*|LIB CONTROL ": (
        "was written by SAS's PROC CPORT, which only SAS can read. Restore it with PROC CIMPORT, "
        "and give the .sas7bdat file."
    ),
    rb"\x1c\x00{7}ENCRYPTED": "is encrypted. Open it in SPSS, and save it without a password.",
}
_ENDINGS = {
    **dict.fromkeys(streams.TEXT + streams.COMPRESSED, "text"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "workbook"),
    **{".parquet": "parquet", ".pq": "parquet", ".dta": "dta"},
    **{".sas7bdat": "sas7bdat", ".xpt": "xport"},
    **dict.fromkeys((".feather", ".arrow"), "feather"),
    **dict.fromkeys((".sav", ".zsav"), "sav"),
    **dict.fromkeys((".rds", ".rdata", ".rda"), "r"),
}


def kind_of(file: Path) -> str:
    with file.open("rb") as stream:
        start = stream.read(100_000)
    for signature, reason in _UNREADABLE.items():
        if match := re.match(signature, start):
            raise InputError(f"{file.name!r} {reason.format(*map(bytes.decode, match.groups()))}")
    unpacked = b""
    # The file's reader reports any damage.
    with contextlib.suppress(*streams.DAMAGED), streams.unpacked(file) as content:
        unpacked = content.read(32)
    if re.match(_R_SIGNATURE, unpacked):
        return "r"
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start):
            return kind
        if kind != "text" and re.match(signature, unpacked):
            raise InputError(
                f"{file.name!r} is compressed, and only text and R files are read that way. "
                "Unpack it first."
            )
    if start.startswith(b"PK") and zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            packaged = {"[Content_Types].xml", "content.xml"} & set(archive.namelist())
        return "workbook" if packaged else "text"
    if b"\0" not in start and re.search(rb"[,;\t|][^\r\n]*[\r\n]", start[:10_000]):
        return "text"
    if (ending := file.suffix.lower()) not in _ENDINGS:
        raise InputError(
            f"Cannot tell the format of {file.name!r} from its content or its extension. Save it "
            "as .csv, .xlsx, .dta, .sas7bdat, .sav, .rds or .parquet."
        )
    return _ENDINGS[ending]
