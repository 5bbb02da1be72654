"""What the HTML reports share. Each is one page that needs no other file."""

import base64
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from tlmp_agents.plots.figures import png
from tlmp_agents.runs.files import json_text
from tlmp_agents.runs.folder import versions
from tlmp_cli.notes import notes
from tlmp_cli.running import command_line
from tlmp_gym.readers.scenario_files.scenario_file import scenario_text
from tlmp_gym.scenario.model import Scenario


def page(template: str, settings: dict[str, Any], scenario: Scenario, **parts: Any) -> str:
    """Fill in one of the templates, with its own `parts` and with how to reproduce the run."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    return environment.get_template(template).render(
        summary=settings,
        input_notes=notes(),
        command=command_line(),
        settings=json_text(settings),
        versions=versions(),
        scenario=scenario_text(scenario),
        **parts,
    )


def embedded(figure: Figure) -> str:
    """The figure as the source of an image."""
    return "data:image/png;base64," + base64.b64encode(png(figure)).decode()
