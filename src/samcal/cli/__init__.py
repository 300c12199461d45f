"""The `samcal` command: the only place that prints or exits.

The modules here import the rest of samcal inside their commands, so that `--help` is quick.
"""

from __future__ import annotations

import click

from samcal import __version__
from samcal.cli import learning, results, starting, stepping
from samcal.cli.frame import Samcal


@click.group(
    cls=Samcal, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="samcal")
def main() -> None:
    """Find the decision tree inside a black box in few runs, and prove it.

    \b
    Try:  samcal demo
          samcal learn --flags "-n -g -r -u" -- sort {flags} /dev/null
    """


for _command in (
    learning.learn,
    starting.demo,
    starting.init,
    stepping.ask,
    stepping.tell,
    results.verify,
    results.export,
    results.report,
    results.diff,
    results.count,
    starting.reproduce,
):
    main.add_command(_command)
