"""`bayesmort models`."""

from typing import Annotated

import typer

from bayesmort.cli import options


def command(
    model: Annotated[
        str | None, typer.Argument(metavar="[NAME|FILE]", help="A preset or a model file.")
    ] = None,
    set_: options.Set = None,
) -> None:
    """List the preset models, or print one with every key.

    Save the output as a .toml file to start a model of your own.
    """
    from bayesmort.models.specification import PRESETS, load_model, preset_names, read_toml

    if model is not None or set_:
        typer.echo(load_model(model or "farrington", options.overrides(set_)).to_toml(), nl=False)
        return
    for name in preset_names():
        typer.echo(f"{name:<19}{read_toml(PRESETS / f'{name}.toml')['description']}")
