"""`emulator schema`: print the study file's JSON Schema."""

from __future__ import annotations

import argparse

from emulator.study.reference import json_schema


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command takes no arguments."""


def main(asked: argparse.Namespace) -> None:
    """Print the JSON Schema of the study file, for editors."""
    print(json_schema(), end="")
