"""Tables as text, with any delimiter."""

from pathlib import Path

from bernphase.io.tabular.delimited import decode, split_text
from bernphase.io.tabular.request import Columns, Request
from bernphase.io.tabular.table import read_table


def recognises(content: bytes, path: Path) -> bool:
    return True


def read_columns(content: bytes, request: Request) -> Columns:
    text = decode(content, request.encoding)
    delimiter, rows = split_text(
        text, request.column or next(iter(request.roles.values()), None), request.decimal
    )
    return read_table(rows, request, delimiter, text)
