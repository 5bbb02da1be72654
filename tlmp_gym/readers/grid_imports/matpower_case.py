"""A MATPOWER case file as checked tables."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tlmp_gym.errors import InputError
from tlmp_gym.readers.files.text import read_text

_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 5}
_HARMLESS = ("version", "baseMVA", "areas", "bus_name", "gen_name", "gentype", "genfuel")
_COMMENT = re.compile(r"^\s*%\{\s*$.*?^\s*%\}\s*$|('[^'\n]*')|%[^\n]*", re.MULTILINE | re.DOTALL)
_FIELD = re.compile(r"\bmpc\.([\w.]+)\s*=\s*(\[.*?\]|\{.*?\}|'[^'\n]*'|[-+.\w]+)", re.DOTALL)
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[Ii]nf)")
_FRAME = re.compile(r"^\s*(function\b.*|end|return)\s*;?\s*$", re.MULTILINE)


class MatpowerCase(NamedTuple):
    """The fields of a case's `mpc` that the import uses, under MATPOWER's names."""

    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    gencost: list[np.ndarray]  # rows differ in length, unless they are padded
    gen_names: list[str]
    unread: list[str]  # the other fields that have data


def read_case(path: Path) -> MatpowerCase:
    """The tables of the case in `path`, with MATPOWER's names for their columns."""
    text = _COMMENT.sub(lambda match: match[1] or "", _text(path).replace("\r", "\n"))
    text = re.sub(r"\.\.\.[^\n]*\n+", " ", text)
    fields = dict(_FIELD.findall(text))
    if missing := [f"mpc.{key}" for key in ("baseMVA", *_LEAST_COLUMNS) if key not in fields]:
        raise InputError(
            f"{path}: has no {', '.join(missing)}; it must be a case of format 2 with costs"
        )
    if code := re.search(r"[^\s;][^\n]*", _FRAME.sub("", _FIELD.sub("", text))):
        raise InputError(
            f"{path}: has MATLAB code that may change its numbers ({code[0].strip()[:50]!r}); "
            "load it in MATPOWER and write it out with savecase"
        )
    rows = {key: _rows(path, key, fields[key]) for key in _LEAST_COLUMNS}
    if not _NUMBER.fullmatch(fields["baseMVA"]) or not 0 < float(fields["baseMVA"]) < np.inf:
        raise InputError(f"{path}: mpc.baseMVA must be above 0, not {fields['baseMVA'][:30]!r}")
    base_mva = float(fields["baseMVA"])
    bus, gen, branch = (_table(key, rows[key]) for key in ("bus", "gen", "branch"))
    gencost = rows["gencost"]
    if len(gencost) not in (len(gen), 2 * len(gen)):
        raise InputError(f"{path}: mpc.gencost has {len(gencost)} rows for {len(gen)} generators")
    unread = [
        key
        for key, value in fields.items()
        if key not in (*_HARMLESS, *rows) and value.strip("[]{} \t\n")
    ]
    return MatpowerCase(
        base_mva=base_mva,
        bus=bus,
        gen=gen,
        branch=branch,
        gencost=gencost[: len(gen)],  # Any further rows are the costs of reactive power.
        gen_names=_generator_names(fields.get("gen_name", ""), len(gen)),
        unread=unread,
    )


def _generator_names(cell_array: str, generator_count: int) -> list[str]:
    """The case's own names if each generator has a distinct and legible one, or else G1, G2, ..."""
    quoted = re.findall(r"[{;\n]\s*'((?:[^'\n]|'')*)'", cell_array)
    names = [name.replace("''", "'").strip() for name in quoted]
    one_each = len(set(names)) == len(names) == generator_count and all(names)
    is_garbled = "\ufffd" in "".join(names)
    if one_each and not is_garbled:
        return names
    return [f"G{number}" for number in range(1, generator_count + 1)]


def _text(path: Path) -> str:
    """The file's text. An unknown code page is no obstacle, since the numbers are ASCII."""
    try:
        return read_text(path)
    except InputError as error:
        if "code page" not in str(error):
            raise
        return path.read_bytes().decode(errors="replace")


def _rows(path: Path, key: str, matrix: str) -> list[np.ndarray]:
    rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", matrix.strip("[]"))]
    rows = [row for row in rows if row]
    if not rows and key != "branch":
        raise InputError(f"{path}: mpc.{key} is empty")
    width = max(map(len, rows), default=0)
    for number, row in enumerate(rows, 1):
        where = f"{path}: row {number} of mpc.{key}"
        least = _LEAST_COLUMNS[key] if key == "gencost" else max(_LEAST_COLUMNS[key], width)
        if len(row) < least:
            raise InputError(f"{where} has {len(row)} values, and needs {least}")
        for cell in row:
            if not _NUMBER.fullmatch(cell):
                raise InputError(f"{where} has {cell[:30]!r}, which is not a number")
    return [np.array(row, float) for row in rows]


def _table(key: str, rows: list[np.ndarray]) -> pd.DataFrame:
    """Columns beyond MATPOWER's own are a user's additions, which MATPOWER ignores too."""
    from matpowercaseframes.constants import COLUMNS

    names = COLUMNS[key][: len(rows[0])] if rows else COLUMNS[key]
    return pd.DataFrame([row[: len(names)] for row in rows], columns=names, dtype=float)
