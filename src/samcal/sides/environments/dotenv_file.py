"""A .env file, as python-dotenv reads it."""

from __future__ import annotations

import io

from samcal.textfiles import LineProblem


def read_dotenv(text: str) -> dict[str, str]:
    from dotenv.parser import parse_stream

    variables = {}
    for binding in parse_stream(io.StringIO(text)):
        if binding.key is not None and binding.value is not None:
            variables[binding.key] = binding.value
        elif binding.error or binding.key is not None:
            written = binding.original.string
            blank = written[: len(written) - len(written.lstrip())].count("\n")
            raise LineProblem(
                binding.original.line + blank, "expected NAME=VALUE, with every quote closed"
            )
    return variables
