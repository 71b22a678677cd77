"""Options and parsers that the two commands share."""

import csv
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from fishweb._options.parsing import parse_assignments, parse_number


def repeatable(flag: str, metavar: str, help_text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{help_text} Repeatable.")


Hold = Annotated[
    list[str] | None,
    repeatable("--hold", "NAME=VALUE", "Hold a stock's rate, or a covariate, here and not at its mean."),
]


def parse_names(text: str) -> list[str]:
    """A name with a comma in it goes in double quotation marks."""
    names = next(csv.reader([" ".join(text.splitlines())], skipinitialspace=True))
    return [name.strip() for name in names or [""]]


def parse_numbers(option: str, texts: Sequence[str] | None) -> dict[str, float]:
    return {name: parse_number(option, text) for name, text in parse_assignments(option, texts).items()}


def parse_members(option: str, texts: Sequence[str] | None) -> dict[str, list[str]]:
    return {
        name: parse_names(text) for name, text in parse_assignments(option, texts, form="NAME=A,B").items()
    }
