"""Identify a file's format from its first bytes, whatever its name."""

import io
import re
import zipfile

from mvmodels.base.errors import DataError

_SAS = rb"\0{12}\xc2\xea\x81"
_READABLE = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\0",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb".{257}ustar(\0|  \0)",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\0-\x08\x0e-\x1f]",
    "feather": rb"ARROW1\0\0|FEA1[\0-\x08]",
    "arrow stream": rb"\xff{4}..\0\0\x10\0\0\0",
    "sav": rb"\$FL[23]@\(#\)",
    "por": rb".{40}ASCII SPSS PORT FILE|.{456,470}SPSSPORT",
    "sas7bdat": _SAS + rb"\x60",
    "xport": rb"HEADER RECORD\*{7}LIB(RARY|V8)",
    "dta": rb"<stata_dta>|[\x66-\x73][\0-\x02]\x01\0",
    "rds": rb"X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
    "rdata": rb"RD[XAB][23]\r?\n[XAB]\r?\n",
    "systat": rb"K\x06.\0.\0.\0\x06",
    "dbase": rb"[\x03\x83\x8b\xf5\x30\x31].[\x01-\x0c][\x01-\x1f].{8}\0\0.{18}\w.{10}[A-Z]",
}
_UNREADABLE = {
    "a PDF document": rb"%PDF-",
    "a PNG image": rb"\x89PNG",
    "a JPEG image": rb"\xff\xd8\xff",
    "a GIF image": rb"GIF8[79]a",
    "a TIFF image": rb"II\*\0|MM\0\*",
    "an RTF document": rb"\{\\rtf",
    "an HDF5 file": rb"\x89HDF",
    "a NetCDF file": rb"CDF[\x01\x02\x05]",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "a NumPy array": rb"\x93NUMPY",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "an SQLite database": rb"SQLite format 3\0",
    "a DuckDB database": rb".{8}DUCK.\0",
    "an Access database": rb"\0\x01\0\0Standard (Jet|ACE) DB",
    "an Avro file": rb"Obj\x01",
    "an ORC file": rb"ORC[\0-\x08\x0e-\x1f]|ORC\n[\0-\x08]",
    "a JMP table": rb"\xff\xff\0\0[\x03-\x07]\0\0\0",
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a Zstandard archive": rb"\x28\xb5\x2f\xfd",
    "an LZ4 archive": rb"\x04\x22\x4d\x18",
    "a SAS catalogue of formats": _SAS + rb"\x63",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*",
    "an encrypted SPSS file": rb".{8}ENCRYPTEDSAV",
    "an Excel 4 or older worksheet": rb"\x09[\0\x02\x04][\x04\x06]\0",
}
_MARKUP = {
    "a web page (HTML)": r"<(!doctype html|html|table|head|meta)\b",
    "an XML document": r"<\?xml",
    "JSON": r'(\[\s*)?\{\s*"[^"\n]*"\s*:|\[\s*\[[^\n]*\]\s*,\s*\[',
}
# Documents that are zip archives, each recognised by the name of one member.
_ZIPPED = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "Index/Document.iwa": "an Apple Numbers or Pages document",
    "xdata.json": "a jamovi or JASP file",
    "analyses.json": "a JASP file",
    "outputViewer0000000000.xml": "SPSS output",
}
# Documents in Microsoft's compound file format, each recognised by the name of one stream.
_COMPOUND = {
    "EncryptedPackage": "an Office file with a password",
    "WordDocument": "a Word document",
    "PowerPoint Document": "a PowerPoint presentation",
}
_HEAD_BYTES = 600


def identify(content: bytes) -> str:
    """The name of the format, or ``"text"``. A known format that we cannot read is refused."""
    head = content[:_HEAD_BYTES]
    kind = _first_match(_READABLE, head)
    if kind is None and (name := _first_match(_UNREADABLE, head)):
        raise _cannot_read(name)
    if kind == "workbook":
        for stream, name in _COMPOUND.items():
            if stream.encode("utf-16-le") in content and b"W\0o\0r\0k\0b\0o\0o\0k" not in content:
                raise _cannot_read(name)
    return _kind_of_zip(content) if kind == "zip" else kind or "text"


def refuse_markup(content: bytes) -> None:
    """Refuse HTML, XML and JSON, such as a web page that was saved as .xls."""
    head = content[:_HEAD_BYTES].decode(errors="ignore")
    for name, pattern in _MARKUP.items():
        if re.match(rf"\s*({pattern})", head, re.IGNORECASE):
            raise _cannot_read(name)


def _first_match(patterns: dict[str, bytes], head: bytes) -> str | None:
    return next((name for name, sign in patterns.items() if re.match(sign, head, re.DOTALL)), None)


def _kind_of_zip(content: bytes) -> str:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = set(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        # Without its directory, only the name of the first member tells what the archive is.
        is_plain = re.match(
            rb"(?s).{30}[^\[\0]{1,200}?\.(csv|t[sx][vt]|dat|sav|dta)", content, re.I
        )
        return "zip" if is_plain else "workbook"
    for member, name in _ZIPPED.items():
        if member in members:
            raise _cannot_read(name)
    if "content.xml" in members and b"opendocument.text" in content[:200]:
        raise _cannot_read("an OpenDocument text")
    has_book = any(name.lower().endswith(("workbook.xml", "workbook.bin")) for name in members)
    is_workbook = (
        "content.xml" in members
        or (has_book and "_rels/.rels" in members)
        or "xl/workbook.xml" in members
    )
    return "workbook" if is_workbook else "zip"


def _cannot_read(name: str) -> DataError:
    return DataError(
        f"The file is {name}, and not text in rows or another format that can be read here. Save "
        "the data as CSV or .xlsx."
    )
