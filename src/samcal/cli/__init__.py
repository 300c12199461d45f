"""The `samcal` command: the only place that prints or exits.

The modules here import the rest of samcal inside their commands, so that `--help` is quick.
"""

from __future__ import annotations

import click

from samcal import __version__
from samcal.cli import init, reading, searching
from samcal.cli.group import Samcal


@click.group(
    cls=Samcal, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="samcal")
def main() -> None:
    """Find why a black box fails, and exactly when, in few runs.

    \b
    Try:  samcal demo
          samcal why --good "-r" --bad "-r -n -u -s -g -b" -- sort {flags} /dev/null
          samcal learn --flags "-n -g -r -u" -- sort {flags} /dev/null
    """


for _command in (
    searching.why,
    searching.learn,
    searching.check,
    reading.explain,
    searching.demo,
    init.init,
    searching.ask,
    searching.tell,
    searching.try_once,
    searching.restore,
    reading.verify,
    reading.export,
    reading.report,
    reading.diff,
    reading.count,
    reading.reproduce,
):
    main.add_command(_command)
