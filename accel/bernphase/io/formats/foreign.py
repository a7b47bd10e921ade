"""Formats that we do not read, which are refused by name."""

import re
from pathlib import Path
from typing import NoReturn

from bernphase.io.tabular.request import Request

_AS_CSV = "save it as CSV or .xlsx"
_UNPACK = "unpack it first; of such formats we read only gzip"
#: How each begins, what it is, and the remedy.
_KINDS = [
    (rb"\xd0\xcf\x11\xe0", "an old Excel .xls file, or a workbook with a password", _AS_CSV),
    (rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis", "an OpenDocument file", _AS_CSV),
    (rb"PK\x03\x04.{26}[\w.-]+\.npy", "a NumPy .npz archive", "save the one array with numpy.save"),
    (rb"PK\x03\x04.{26}[\w ./-]+\.(csv|txt|tsv)", "a zip archive", _UNPACK),
    (rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf", "compressed by bzip2, xz, zstd or 7-Zip", _UNPACK),
    (rb"PAR1[\x00-\x1f]", "a Parquet file", "write it with to_csv, or pass its column in Python"),
    (rb"ARROW1|FEA1\x00", "a Feather or Arrow file", "write it with to_csv, or pass its column in Python"),
    (rb"\x89HDF|CDF[\x01\x02\x05]", "an HDF5 or NetCDF file", _AS_CSV),
    (rb"\x80[\x02-\x05]", "a Python pickle, which we never open", _AS_CSV),
    (rb"RD[XA]\d\n|X\n\x00\x00", "an R .rds or .RData file", "write it with write.csv"),
    (rb"Octave-1-[LB]", "a file in Octave's binary format", "save it with save -v7"),
    (rb"SQLite format 3", "an SQLite database", "export the table as CSV"),
    (rb"\$FL[23]@|<stata_dta>|\x00{12}\xc2\xea\x81\x60", "an SPSS, Stata or SAS file", _AS_CSV),
    (rb"%PDF-", "a PDF", "copy the table into a CSV file"),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)", "XML or HTML", _AS_CSV),
    (
        rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{]|\[\s*[\d.]+\s*,)',
        "JSON",
        "write the values one to a line, or as CSV",
    ),
]


def _kind(content: bytes) -> tuple[str, str] | None:
    return next(
        ((name, remedy) for start, name, remedy in _KINDS if re.match(start, content[:400], re.DOTALL)), None
    )


def recognises(content: bytes, path: Path) -> bool:
    return _kind(content) is not None


def read_columns(content: bytes, request: Request) -> NoReturn:
    raise ValueError("it is {}, which we do not read as data; {}".format(*_kind(content) or ()))
