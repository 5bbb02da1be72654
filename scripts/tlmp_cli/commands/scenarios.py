"""The `scenarios` command: list the built-in scenarios, or print one."""

import sys
import tomllib
from types import SimpleNamespace

from tlmp_agents.runs.files import json_text
from tlmp_cli.output import answer
from tlmp_cli.text_table import TextTable
from tlmp_gym.errors import unknown
from tlmp_gym.readers.scenario_files.scenario_file import builtin_scenarios


def run(args: SimpleNamespace) -> None:
    texts = {name: path.read_text("utf-8") for name, path in builtin_scenarios().items()}
    if args.name is None:
        about = {name: tomllib.loads(text)["description"] for name, text in texts.items()}
        listed = [{"name": name, "description": text} for name, text in about.items()]
        table = TextTable(
            "Built-in scenarios", ["name", "description"], list(about.items()), left=(0, 1)
        )
        answer(args.json, {"scenarios": listed}, [table])
    elif args.name not in texts:
        raise unknown("scenario", args.name, texts)
    elif args.json:
        sys.stdout.write(json_text(tomllib.loads(texts[args.name])))
    else:
        sys.stdout.write(texts[args.name])
