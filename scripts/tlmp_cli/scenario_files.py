"""Writing an imported scenario: one TOML file, or for a large grid one with tables beside it."""

import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from tlmp_agents.runs.files import csv_text, write_atomically
from tlmp_gym import InputError, load_scenario
from tlmp_gym.scenario.validation import NAMED

MOST_ROWS_INLINE = 40  # buses and lines
MOST_VALUES_INLINE = 200


def scenario_files(document: dict[str, Any], comments: list[str], target: Path) -> dict[str, str]:
    """Each file's text by its name, the TOML file last."""
    head = "".join(f"# {' '.join(comment.split())}\n" for comment in comments)
    rows = len(document.get("buses", ())) + len(document.get("lines", ()))
    if rows > MOST_ROWS_INLINE or (rows and len(document["demand"]["values"]) > MOST_VALUES_INLINE):
        rest, files = _split(document, target.stem)
        files[target.name] = head + tomli_w.dumps(rest)
        if _reads_back(files, target.name, document):
            return files
    return {target.name: head + tomli_w.dumps(document)}


def write_all(files: dict[str, str], folder: Path) -> None:
    """Nothing of the user's is overwritten, and a failure leaves no part behind."""
    for name, text in files.items():
        path = folder / name
        if path.is_dir() or (path.exists() and path.read_bytes() != text.encode()):
            raise InputError(f"{path} exists; remove it or choose another --out")
    folder.mkdir(parents=True, exist_ok=True)
    new = [name for name in files if not (folder / name).exists()]
    try:
        for name in new:
            write_atomically(folder / name, files[name])
    except BaseException:
        for name in new:
            (folder / name).unlink(missing_ok=True)
        raise


def _split(document: dict[str, Any], stem: str) -> tuple[dict[str, Any], dict[str, str]]:
    """Move a scenario's bulk into CSV files. Return the rest of it, and their texts by name."""
    demand = dict(document["demand"])
    series = {}
    if len(demand["values"]) > 1:
        series["demand.values"] = demand.pop("values")
    tables = {}
    for kind in (kind for kind in NAMED if document.get(kind)):
        rows = []
        for name, keys in document[kind].items():
            rows.append({"name": name})
            for key, value in keys.items():
                if isinstance(value, list) and not isinstance(value[0], list):
                    series[f"{kind}.{name}.{key}"] = value
                else:
                    rows[-1][key] = str(value) if isinstance(value, list) else value
        tables[kind] = pd.DataFrame(rows)
    if series:
        columns = pd.DataFrame({key: pd.Series(values) for key, values in series.items()})
        tables["series"] = columns.set_axis(columns.index + 1).rename_axis("interval").reset_index()
    rest = {key: value for key, value in document.items() if key not in NAMED} | {"demand": demand}
    rest |= {f"{kind}_file": f"{stem}-{kind}.csv" for kind in tables}
    return rest, {f"{stem}-{kind}.csv": csv_text(table) for kind, table in tables.items()}


def _reads_back(files: dict[str, str], name: str, document: dict[str, Any]) -> bool:
    """Whether the files load as `document` does.

    They may not, since a table cannot hold every name, such as one that looks like a formula.
    """
    with tempfile.TemporaryDirectory() as folder:
        for file, text in files.items():
            Path(folder, file).write_bytes(text.encode())
        try:
            loaded = load_scenario(Path(folder, name))
        except InputError:
            return False
    return loaded == load_scenario(document, {"name": loaded.name})
