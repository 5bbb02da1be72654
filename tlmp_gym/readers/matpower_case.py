"""A MATPOWER case file as checked tables."""

import re
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tlmp_gym.errors import InputError
from tlmp_gym.readers.text import read_text

_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 5}
_HARMLESS = ("version", "baseMVA", "areas", "bus_name", "gen_name", "gentype", "genfuel")
_COMMENT = re.compile(r"^\s*%\{\s*$.*?^\s*%\}\s*$|('[^'\n]*')|%[^\n]*", re.MULTILINE | re.DOTALL)
_FIELD = re.compile(r"\bmpc\.([\w.]+)\s*=\s*(\[.*?\]|\{.*?\}|'[^'\n]*'|[-+.\w]+)", re.DOTALL)
_FRAME = re.compile(r"^\s*(function\b.*|end|return)\s*;?\s*$", re.MULTILINE)


class Case(NamedTuple):
    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    gencost: np.ndarray
    gen_names: list[str]
    unread: list[str]  # the other fields that have data


def read_case(path: Path) -> Case:
    """The library takes one row a line and skips what it does not know, so it gets a tidy copy."""
    from matpowercaseframes import CaseFrames

    text = _COMMENT.sub(lambda match: match[1] or "", _text(path).replace("\r", "\n"))
    text = re.sub(r"\.\.\.[^\n]*\n+", " ", text)
    found = dict(_FIELD.findall(text))
    if missing := [f"mpc.{key}" for key in ("baseMVA", *_LEAST_COLUMNS) if key not in found]:
        raise InputError(
            f"{path}: has no {', '.join(missing)}; it must be a case of format 2 with costs"
        )
    if code := re.search(r"[^\s;][^\n]*", _FRAME.sub("", _FIELD.sub("", text))):
        raise InputError(
            f"{path}: has MATLAB code that may change its numbers ({code[0].strip()[:50]!r}); "
            "load it in MATPOWER and write it out with savecase"
        )
    rows = {key: _rows(path, key, found[key]) for key in _LEAST_COLUMNS}
    tidy = "function mpc = case\nmpc.version = '2';\n" + "".join(
        "mpc.{} = [\n{}\n];\n".format(key, "\n".join(own)) for key, own in rows.items()
    )
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (copy := Path(folder, "case.m")).write_text(tidy)
        try:
            case = CaseFrames(str(copy), update_index=False)
            base_mva = float(found["baseMVA"])
        except (ValueError, IndexError) as error:
            raise InputError(f"{path}: is no MATPOWER case: {error}") from None
    bus, gen, branch, gencost = (getattr(case, key).astype(float) for key in _LEAST_COLUMNS)
    if len(gencost) not in (len(gen), 2 * len(gen)):
        raise InputError(f"{path}: mpc.gencost has {len(gencost)} rows for {len(gen)} generators")
    names = re.findall(r"[{;\n]\s*'((?:[^'\n]|'')*)'", found.get("gen_name", ""))
    names = [name.replace("''", "'").strip() for name in names]
    if not (len(set(names)) == len(names) == len(gen) and all(names)) or "\ufffd" in "".join(names):
        names = [f"G{number}" for number in range(1, len(gen) + 1)]
    unread = [k for k, v in found.items() if k not in (*_HARMLESS, *rows) and v.strip("[]{} \t\n")]
    return Case(base_mva, bus, gen, branch, gencost.to_numpy()[: len(gen)], names, unread)


def _text(path: Path) -> str:
    """The numbers are ASCII, whatever code page the comments are in."""
    try:
        return read_text(path)
    except InputError as error:
        if "code page" not in str(error):
            raise
        return path.read_bytes().decode(errors="replace")


def _rows(path: Path, key: str, matrix: str) -> list[str]:
    rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", matrix.strip("[]"))]
    rows = [row for row in rows if row]
    if not rows:
        raise InputError(f"{path}: mpc.{key} is empty")
    width = max(map(len, rows))
    for number, row in enumerate(rows, 1):
        where = f"{path}: row {number} of mpc.{key}"
        if len(row) < max(_LEAST_COLUMNS[key], width * (key != "gencost")):
            least = max(_LEAST_COLUMNS[key], width)
            raise InputError(f"{where} has {len(row)} values, and needs {least}")
        for cell in row:
            if not re.fullmatch(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[Ii]nf)", cell):
                raise InputError(f"{where} has {cell[:30]!r}, which is not a number")
    return [" ".join(row + ["0"] * (width - len(row))) for row in rows]
