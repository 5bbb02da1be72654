"""The commands' arguments. Nothing heavy is imported here, so that `--help` is quick."""

import atexit
import codecs
import gc
import sys
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any

import typer

from tlmp_cli import options as o
from tlmp_cli.compiling import announcing_compilations
from tlmp_cli.interrupts import ending_on_interrupt
from tlmp_cli.options import option

# These are exit codes.
FAILURE = 1
BAD_INPUT = 2

OUT_OF_MEMORY = (
    "out of memory; use fewer --workers or --days, or lower market.window or forecast.scenarios"
)
_IN_ASCII = {"≈": "~", "±": "+/-", "→": "->", "─": "-"}
_IN_ASCII |= {mark: f"[{number}]" for number, mark in enumerate("¹²³⁴⁵⁶⁷⁸⁹", start=1)}

app = typer.Typer(
    help="How much can a participant gain by misreporting, under this pricing rule?",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        from tlmp_gym import __version__

        print(f"tlmp-gym {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    pass


def _run(command: str, arguments: dict[str, Any]) -> None:
    kept = f"; what was finished is kept in {arguments['out']}" if arguments.get("out") else ""
    with ending_on_interrupt(f"interrupted{kept}"), announcing_compilations():
        _run_with_clear_errors(command, arguments)


def _imported(command: str) -> Any:
    gc.disable()  # importing makes many objects, and little garbage
    try:
        return import_module(f"tlmp_cli.commands.{command}")
    finally:
        gc.freeze()
        gc.enable()


def _run_with_clear_errors(command: str, arguments: dict[str, Any]) -> None:
    from tlmp_cli.notes import taking_notes
    from tlmp_gym.errors import ClearingError, InputError

    def fail(message: object, code: int) -> None:
        print(" ".join(f"error: {message}".splitlines()), file=sys.stderr)
        raise typer.Exit(code)

    try:
        with taking_notes(), ExitStack() as held:
            args = SimpleNamespace(**arguments, held=held)
            _imported(command).run(args)
    except InputError as error:
        fail(error, BAD_INPUT)
    except BrokenPipeError:
        raise  # Typer ends quietly when the reader has had enough
    except MemoryError:
        fail(OUT_OF_MEMORY, FAILURE)
    except (ClearingError, OSError) as error:
        fail(error, FAILURE)


@app.command()
def clear(
    scenario: o.Scenario,
    bids: o.Bids = None,
    rules: Annotated[list[str] | None, option("--rule", "RULE", "Settle under these only.")] = None,
    seed: o.Seed = 0,
    changes: o.Set = None,
    engine: o.Engine = "auto",
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """Clear one day, and settle it under the rules at its own prices."""
    _run("clear", locals())


@app.command()
def surface(
    scenario: o.Scenario,
    unit: o.Unit,
    vary: Annotated[
        list[str] | None,
        option("--vary", "KEY=LOW:HIGH:STEPS", "An axis; by default the strategy's first two."),
    ] = None,
    small: o.Small = False,
    wide: o.Wide = False,
    rules: o.Rules = None,
    bids: o.Bids = None,
    policies: o.Policies = None,
    seed: o.Seed = 0,
    days: Annotated[
        int | None, option("--days", "N", "Days for the grid, and as many fresh.")
    ] = None,
    search_days: o.SearchDays = None,
    changes: o.Set = None,
    engine: o.Engine = "auto",
    workers: o.Workers = None,
    cluster: o.Cluster = None,
    spot_check: o.SpotCheck = False,
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """Draw a unit's gain over a grid of bids."""
    _run("surface", locals())


@app.command()
def compare(
    scenario: o.Scenario,
    units: Annotated[
        list[str] | None, option("--unit", "NAME", "Repeatable; by default all.")
    ] = None,
    rules: o.Rules = None,
    agent: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="auto, grid, optimiser, ppo, sac, td3, truthful, markup, or FILE.py:NAME.",
        ),
    ] = "auto",
    lies: Annotated[bool, typer.Option(help="Also search each kind of misreport alone.")] = True,
    small: Annotated[bool, typer.Option(help="Also search for each unit's small copy.")] = True,
    top: Annotated[
        int | None, option("--top", "N", "Search only the best N of a screen; 5 of a large fleet.")
    ] = None,
    sweep: o.Sweep = None,
    details: Annotated[
        bool, option("--details", None, "Also show each unit, and where its gain comes from.")
    ] = False,
    wide: o.Wide = False,
    periods: o.Periods = 1,
    bounds: o.Bounds = None,
    bids: o.Bids = None,
    policies: o.Policies = None,
    seed: o.Seed = 0,
    days: o.Days = None,
    search_days: o.SearchDays = None,
    budget: o.Budget = None,
    steps: o.Steps = None,
    changes: o.Set = None,
    engine: o.Engine = "auto",
    workers: o.Workers = None,
    cluster: o.Cluster = None,
    spot_check: o.SpotCheck = False,
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """Measure what each unit can gain under each rule."""
    _run("compare", locals())


@app.command()
def rank(
    scenario: o.Scenario,
    rules: o.RankedRules = None,
    tests: Annotated[
        list[str] | None,
        option(
            "--test",
            "NAME",
            "daily, hourly, hourly-mitigated or fleet-mitigated. Repeatable; by default all.",
        ),
    ] = None,
    small_only: Annotated[
        bool, option("--small-only", None, "Leave out the test of the market's own units.")
    ] = False,
    seed: o.Seed = 0,
    days: o.Days = None,
    search_days: Annotated[
        int | None, option("--search-days", "N", "Days to search on; by default up to 16.")
    ] = None,
    budget: Annotated[
        int | None,
        option("--budget", "N", "The most bids in a search; by default up to 6,000."),
    ] = None,
    changes: o.Set = None,
    engine: o.Engine = "auto",
    workers: o.Workers = None,
    cluster: o.Cluster = None,
    spot_check: o.SpotCheck = False,
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """Find which rule can be gamed least in a market."""
    _run("rank", locals())


@app.command()
def train(
    scenario: o.Scenario,
    unit: o.Unit,
    rule: o.Rule = "lmp-loc",
    price_maker: o.PriceMaker = False,
    algo: Annotated[str, typer.Option(metavar="NAME", help="ppo, sac or td3.")] = "ppo",
    rebidding: Annotated[bool, option("--rebidding", None, "Bid anew in every interval.")] = False,
    from_scratch: Annotated[
        bool, option("--from-scratch", None, "Do not start from the best fixed bid.")
    ] = False,
    steps: o.Steps = None,
    tensorboard: Annotated[Path | None, option("--tensorboard", "DIR", "Log here.")] = None,
    small: o.Small = False,
    wide: o.Wide = False,
    periods: o.Periods = 1,
    bounds: o.Bounds = None,
    bids: o.Bids = None,
    policies: o.Policies = None,
    seed: o.Seed = 0,
    days: o.Days = None,
    search_days: o.SearchDays = None,
    changes: o.Set = None,
    engine: o.Engine = "auto",
    workers: o.Workers = None,
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """Train an RL bidder, and measure it against the best fixed bid."""
    _run("train", locals())


@app.command()
def evaluate(
    policy: Annotated[
        Path,
        typer.Argument(
            metavar="POLICY", help="A folder from train, its policy.json, or FILE.py:NAME."
        ),
    ],
    scenario: Annotated[
        str | None, option("--scenario", "SCENARIO", "In place of its own.")
    ] = None,
    rule: Annotated[str | None, option("--rule", "RULE", "In place of its own.")] = None,
    price_maker: Annotated[
        bool | None, option("--price-maker/--price-taker", None, "In place of its own.")
    ] = None,
    bids: o.Bids = None,
    policies: o.Policies = None,
    seed: o.Seed = 0,
    days: o.Days = None,
    changes: o.Set = None,
    engine: o.Engine = "auto",
    workers: o.Workers = None,
    json: o.Json = False,
) -> None:
    """Measure a policy against the best fixed bid."""
    _run("evaluate", locals())


@app.command()
def equilibrium(
    scenario: o.Scenario,
    rule: o.Rule = "lmp-loc",
    price_maker: o.PriceMaker = False,
    units: Annotated[
        list[str] | None, option("--unit", "NAME", "A player; by default all.")
    ] = None,
    firms: Annotated[
        list[str] | None, option("--firm", "NAME=UNIT,UNIT", "A player that owns several units.")
    ] = None,
    method: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="auto, best-response, double-oracle, fictitious-play or rl."
        ),
    ] = "auto",
    start: Annotated[str, typer.Option(metavar="NAME", help="truthful or markup.")] = "truthful",
    rounds: Annotated[int, typer.Option(metavar="N", help="The most rounds of a method.")] = 60,
    tolerance: Annotated[
        float, typer.Option(metavar="SHARE", help="A gain below this share of profit is none.")
    ] = 0.01,
    nash_share: Annotated[
        float, typer.Option(metavar="SHARE", help="The most NashConv, as a share of the truth's.")
    ] = 0.05,
    wide: o.Wide = False,
    periods: o.Periods = 1,
    bounds: o.Bounds = None,
    bids: o.Bids = None,
    policies: o.Policies = None,
    seed: o.Seed = 0,
    days: o.Days = None,
    search_days: o.SearchDays = None,
    budget: o.Budget = None,
    changes: o.Set = None,
    engine: o.Engine = "auto",
    workers: o.Workers = None,
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """Let all players adapt, and report where they end."""
    _run("equilibrium", locals())


@app.command()
def study(
    scenarios: Annotated[list[str], typer.Argument(metavar="SCENARIO...", help="Names or files.")],
    sweep: o.Sweep = None,
    rules: o.Rules = None,
    seed: o.Seed = 0,
    days: Annotated[int, typer.Option(metavar="N", help="Days for each case.")] = 100,
    changes: o.Set = None,
    engine: o.Engine = "auto",
    workers: o.Workers = None,
    cluster: o.Cluster = None,
    spot_check: o.SpotCheck = False,
    out: o.Out = None,
    json: o.Json = False,
) -> None:
    """Measure uplift, surplus, profits and prices over many truthful days."""
    _run("study", locals())


@app.command()
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A load file: CSV or xlsx.")],
    columns: Annotated[
        list[str] | None, option("--column", "NAME", "The load column; several are summed.")
    ] = None,
    changes: Annotated[
        list[str] | None, option("--set", "demand.KEY=VALUE", "A reading setting. Repeatable.")
    ] = None,
    json: o.Json = False,
) -> None:
    """Show how a load file is understood."""
    _run("inspect", locals())


@app.command("import")
def import_case(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", help="A MATPOWER .m case, a PyPSA folder or .nc, or pglib-uc JSON."
        ),
    ],
    target: Annotated[Path, option("--out", "FILE", "The scenario file to write.")],
    blocks: Annotated[
        int | None, option("--blocks", "N", "Blocks for a curved cost; by default 10.")
    ] = None,
    load: Annotated[
        Path | None, option("--load", "FILE", "A load file, which gives a MATPOWER case days.")
    ] = None,
    columns: Annotated[
        list[str] | None, option("--column", "NAME", "Its load column; several are summed.")
    ] = None,
    changes: o.Set = None,
    json: o.Json = False,
) -> None:
    """Turn a MATPOWER case, a PyPSA network or a pglib-uc case into a scenario."""
    _run("import_case", locals())


@app.command()
def scenarios(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The one to print.")] = None,
    json: o.Json = False,
) -> None:
    """List the built-in scenarios, or print one to start from."""
    _run("scenarios", locals())


def _spell_out(error: Any) -> tuple[str, int]:
    """What a console gets for characters that its code page lacks."""
    letters = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(c) or ascii(c)[1:-1] for c in letters), error.end


def main() -> None:
    codecs.register_error("tlmp-gym", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="tlmp-gym")  # type: ignore[union-attr]
    atexit.register(gc.freeze)  # collecting all objects one last time takes a third of a second
    app(prog_name="tlmp-gym")
