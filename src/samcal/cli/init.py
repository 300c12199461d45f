"""`samcal init`."""

from __future__ import annotations

import click

from samcal.errors import FileError


@click.command()
@click.argument("file", default="model.toml")
def init(file: str) -> None:
    """Write a commented model file to start from."""
    from importlib import resources

    text = resources.files("samcal.formats").joinpath("starter.toml").read_text("utf-8")
    try:
        with open(file, "x", encoding="utf-8") as out:
            out.write(text)
    except OSError as error:
        raise FileError(f"cannot write {file}: {error.strerror}") from error
    click.echo(f"Wrote {file}. Edit it, then run: samcal learn {file}")
