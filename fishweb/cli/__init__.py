"""The `fishweb` command. Modules here import nothing heavy until a command runs."""

from fishweb.cli._main import main

__all__ = ["main"]
