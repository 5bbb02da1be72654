"""What the output folders of each release hold, and how the older ones are read.

Every format has the same layout: `settings.json`, the finished pieces in `pieces/`, and the
results. Other modules ask this one about old folders, and know nothing of releases.

Format 1 was written by release 0.1.0. Some of its numbers have been corrected since, so such a
folder is read-only: a finished run is shown as it was stored, and an unfinished one is refused.
Besides what 0.2.0 lacks, it has

- none of the settings that `comparable_settings` fills in;
- no screen and no small units in a comparison, which searched every unit;
- no warnings in its rows;
- no prices in the settlements of `day.json`;
- no limit on NashConv in `equilibrium.json`.

Format 2 was written by release 0.2.0, whose search for bids was another. Its stored results are
shown as they are, with a note, and are never computed again. An unfinished run is resumed, so one
folder can hold pieces of both releases. Those of 0.2.0 have

- no overload, in a study's pieces or in a comparison's rows;
- no word of what a learner kept, and no gain of its last policy;
- no count of the bids that a search tried.

A figure that was not stored is shown as "?". It is never taken for zero.
"""

import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tlmp_gym.arrays import Floats
from tlmp_gym.errors import InputError, warn

FORMAT = 3  # the one that this release writes
_READ_ONLY_FORMAT = 1
# The default budget is this many times what it was before format 3.
_BUDGET_RISE = 4
_WIDE_BUDGET_RISE = 24
_SEARCHING_KINDS = ("compare", "train", "equilibrium")

# These are the stages of a comparison that format 1 lacks.
SCREEN = "screen"
SMALL_UNITS = "small units"
WINNING_SURFACE = "winning surface"

NOT_STORED_NOTE = "? was not measured by the release that began this folder. A new --out gives it."
NO_LAST_POLICY_NOTE = (
    "The release that stored this result did not measure the learner's last policy. For that, "
    "choose another --out."
)

Document = Mapping[str, Any]  # a stored JSON object, or a row of one


def check_format(file: Path, folder_format: Any) -> None:
    """Refuse a settings `file` whose format this release cannot read."""
    if folder_format not in range(1, FORMAT + 1):
        raise InputError(
            f"{file} has format {folder_format}, and this release reads 1 to {FORMAT}; upgrade"
        )


def is_read_only(folder_format: int) -> bool:
    """Whether nothing may be computed for such a folder, since old and new numbers would mix."""
    return folder_format == _READ_ONLY_FORMAT


def has_earlier_numbers(folder_format: int, settings: Document) -> bool:
    """Whether this release would give other numbers than those that such a folder has stored."""
    used_earlier_search = folder_format < FORMAT and settings.get("kind") in _SEARCHING_KINDS
    return is_read_only(folder_format) or used_earlier_search


def has_stage(folder_format: int, stage: str) -> bool:
    """Whether the runs of this format include the stage with that label."""
    later_stages = (SCREEN, SMALL_UNITS, WINNING_SURFACE)
    return folder_format != _READ_ONLY_FORMAT or stage not in later_stages


def warn_if_uncorrected(path: Path, folder_format: int, settings: Document) -> None:
    """Tell the user if the numbers in a folder lack later corrections."""
    if is_read_only(folder_format):
        warn(
            f"These are the numbers that tlmp-gym 0.1.0 stored in {path}, without later "
            "corrections, warnings or small units. For those, choose another --out."
        )
    elif has_earlier_numbers(folder_format, settings):
        warn(
            f"{path} was begun by tlmp-gym 0.2.0, whose search missed more gains and had a quarter "
            "of the default budget. What it stored is shown unchanged, and only what it left "
            "unfinished uses the present search. To use that throughout, choose another --out."
        )


def unfinished_error(path: Path) -> InputError:
    """The refusal of a read-only folder in which some result is missing."""
    return InputError(
        f"{path} holds an unfinished run of tlmp-gym 0.1.0, whose numbers must not be "
        "mixed with corrected ones; choose another --out"
    )


def comparable_settings(header: Document, asked: Document) -> dict[str, Any]:
    """A folder's settings as this release would state them.

    Args:
        header: The contents of the folder's `settings.json`.
        asked: The settings of the run that wants to use the folder.
    """
    settings = dict(header["settings"])
    if header["format"] < FORMAT:
        settings |= _settings_of_present_search(settings, asked)
    if header["format"] != _READ_ONLY_FORMAT:
        return settings
    command = str(header.get("command"))
    # These options did not exist, so the folder answers only a run that leaves them alone.
    defaults = {"small": False, "wide": False, "small_units": True, "nash_share": 0.05}
    settings |= {key: value for key, value in defaults.items() if key in asked}
    # Every unit was searched, so the folder answers a request for any number of them.
    settings["top"] = asked.get("top")
    settings["own_names"] = sorted(re.findall(r"\.py:(\w+)", command))
    if "most_steps" in settings:
        # The default number of training steps has changed, so only a number that the user gave
        # is compared.
        settings["asked_steps"] = settings["most_steps"] if "--steps" in command else None
        settings["most_steps"] = asked.get("most_steps")
        settings["from_scratch"] = False
    return settings


def _settings_of_present_search(stored: Document, asked: Document) -> dict[str, Any]:
    """What the same options are recorded as, now that the search has been replaced."""
    changes: dict[str, Any] = {}
    if "periods" in asked:
        changes["periods"] = 1
    if "agents" in stored and stored.get("agent") == asked.get("agent") == "auto":
        # The agent "auto" used to be a grid for a unit with few parameters.
        changes["agents"] = dict.fromkeys(stored["agents"], "optimiser")
    rise = _WIDE_BUDGET_RISE if stored.get("wide") else _BUDGET_RISE
    if "budget" in stored and asked.get("budget") == rise * stored["budget"]:
        changes["budget"] = asked["budget"]
    return changes


def reproduces(fresh: Any, stored: Any) -> bool:
    """Whether a `fresh` piece has all that was `stored`, unchanged.

    It may have more, since a release can add parts to the end of a piece, and keys to its rows.
    """
    if isinstance(fresh, list) and isinstance(stored, list):
        fresh = [
            {key: new.get(key) for key in old} if isinstance(old, dict) else new
            for new, old in zip(fresh, stored, strict=False)
        ]
    return json.dumps(fresh) == json.dumps(stored)


def study_piece_parts(parts: list[Any]) -> tuple[Floats, Floats, Floats]:
    """The three arrays of a study's piece. The last is the overload in MWh by day, or NaN."""
    daily = np.array(parts[0])
    by_unit = np.array(parts[1])
    if len(parts) > 2:
        return daily, by_unit, np.array(parts[2])
    day_count = daily.shape[2]
    return daily, by_unit, np.full(day_count, np.nan)


def consumer_price(day: Document, settlement: Document) -> list[float]:
    """What consumers pay by interval in a settlement of `day.json`; the LMP if it does not say."""
    return list(settlement.get("consumer_price", day["lmp"]))


def has_unit_prices(settlement: Document) -> bool:
    """Whether a settlement of `day.json` says what price each unit was paid."""
    return "prices" in settlement


def has_nash_conv_limit(equilibrium: Document) -> bool:
    """Whether the verdict in `equilibrium.json` also rested on a limit on NashConv."""
    return "nash_conv_limit" in equilibrium


def has_effect(row: Document, key: str) -> bool:
    """Whether a comparison's row has this effect of its bid. Older rows lack the overload."""
    return key in row


def has_last_policy(row: Document) -> bool:
    """Whether a learner's row or a training's result has the gain of the learner's last policy.

    A row of a comparison says what the learner kept if and only if it has this gain.
    """
    return "learner_gain" in row


def started_from_fixed_bid(result: Document) -> bool:
    """Whether a training's result says that learning started from the best fixed bid."""
    return not result.get("from_scratch", True)


def with_kept(result: Document, read_kept: Callable[[], str]) -> dict[str, Any]:
    """A stored training's result with its `kept`, which `read_kept` finds from the saved policy."""
    if "kept" in result:
        return dict(result)
    return {**result, "kept": read_kept()}
