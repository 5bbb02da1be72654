from types import SimpleNamespace

import tomli_w

from tlmp_agents.runs.files import write_atomically
from tlmp_cli.output import answer
from tlmp_gym.errors import InputError
from tlmp_gym.readers.pglib import import_case
from tlmp_gym.readers.scenario_file import load_scenario


def run(args: SimpleNamespace) -> None:
    document, notes = import_case(args.file)
    try:
        scenario = load_scenario(document)
    except InputError as error:
        raise InputError(f"{args.file}: {error}") from None
    comments = ["Imported from a pglib-uc case.", *(" ".join(note.split()) for note in notes)]
    text = "".join(f"# {comment}\n" for comment in comments) + tomli_w.dumps(document)
    if args.target.is_dir() or (args.target.exists() and args.target.read_bytes() != text.encode()):
        raise InputError(f"{args.target} exists; remove it or choose another --out")
    args.target.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(args.target, text)
    units, intervals = len(scenario.units), scenario.market.intervals
    result = {"out": str(args.target), "units": units, "intervals": intervals, "notes": notes}
    answer(
        args.json, result, [f"Wrote {args.target}: {units} units, {intervals} intervals.", *notes]
    )
