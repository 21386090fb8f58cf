"""Small made-up records in the two formats, and the ways in which people save them."""

import csv
import io

import pytest

LANL_HEADER = (
    "System,machine type,nodes,nodenum,nodenumz,node prod,node decom,Prob Started (mm/dd/yy hh:mm),"
    "Prob Fixed (mm/dd/yy hh:mm),Down Time,Facilities,Hardware,Human Error,Network,Undetermined,Software"
)


def lanl_row(
    node,
    start="9/13/2003 9:00",
    end="9/13/2003 10:30",
    *,
    system=7,
    nodes=128,
    decom="current",
    hardware="CPU",
):
    return f"{system},cluster,{nodes},0,{node},3-Sep,{decom},{start},{end},1,,{hardware},,,,"


def lanl_text(rows):
    return "\n".join([LANL_HEADER, *rows, ""])


def _rewritten(text, change=lambda row: row, **dialect):
    out = io.StringIO()
    csv.writer(out, **dialect).writerows(map(change, csv.reader(io.StringIO(text))))
    return out.getvalue().encode()


def _header(text, change):
    header, rest = text.split("\n", 1)
    return f"{change(header)}\n{rest}".encode()


SAVED = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "bare cr": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "title": lambda text: f"Données, été\n\nsep=,\n{text}".encode(),
    "semicolons": lambda text: _rewritten(text, delimiter=";"),
    "tabs": lambda text: _rewritten(text, delimiter="\t"),
    "all quoted": lambda text: _rewritten(text, quoting=csv.QUOTE_ALL),
    "columns reversed": lambda text: _rewritten(text, lambda row: row[::-1]),
    "padded cells": lambda text: _rewritten(text, lambda row: [f" {cell}\u00a0" for cell in row]),
    "full-width digits": lambda text: text.replace("1", "\uff11").encode(),
    "upper-case header": lambda text: _header(text, str.upper),
    "spaced header": lambda text: _header(text, lambda header: header.replace("_", " ").title()),
    "blank rows": lambda text: text.replace("\n", "\n\n,,,\n \n").encode(),
    "extra empty cells": lambda text: text.replace("\n", ",,\n").replace(",,\n", "\n", 1).encode(),
    "empty cells dropped": lambda text: "\n".join(row.rstrip(",") for row in text.split("\n")).encode(),
    "header repeated": lambda text: (text + text.split("\n")[0]).encode(),
}
however_saved = pytest.mark.parametrize("save", SAVED.values(), ids=SAVED)
