"""The name by which `description` still imports `Passing`."""

from samcal.boxes.command.template import Passing

__all__ = ["Passing"]
