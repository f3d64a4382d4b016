"""streamsc plugins"""

import dataclasses
from typing import Annotated

from typer import Option

from streamsc_cli import console


def run(as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False) -> None:
    """List the solvers, and any plugin that did not load."""
    from streamsc.jobs.inputs import source_schemes
    from streamsc.solvers.registry import list_plugins

    plugins = list_plugins()
    if as_json:
        console.show_json([dataclasses.asdict(p) for p in plugins], default=repr)
        return
    width = max((len(plugin.name) for plugin in plugins), default=0)
    lines = []
    for plugin in plugins:
        headline = f"Unusable: {plugin.problem}" if plugin.problem else plugin.summary
        defaults = " ".join(f"{name}={value}" for name, value in plugin.parameters.items())
        details = f"from {plugin.origin}" + f"; parameters: {defaults}" * bool(defaults)
        lines += [f"{plugin.name:{width}}  {headline}", f"{'':{width}}  {details}"]
    console.show(*lines)
    console.say("", "Choose one with --solver NAME, and set it with --solver-param NAME=VALUE.")
    console.say("", f"Sources for `streamsc stream`: {', '.join(source_schemes())}")
