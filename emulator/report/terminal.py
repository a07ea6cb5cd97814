"""The report's first screen as plain text, for the terminal."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from emulator.report.parts import Answers, Headline, Items, ModelFile, Part, Verdicts
from emulator.report.wording import NO_VALUE


def lines(opening: Iterable[Part]) -> Iterator[str]:
    """Render the parts of the first screen as lines of text."""
    for part in opening:
        match part:
            case Headline():
                yield part.text
            case Answers():
                yield from _answer_lines(part)
            case Verdicts():
                yield from _verdict_lines(part)
            case Items():
                yield from _list_lines(part)
            case ModelFile():
                yield f"Model file: {part.path}. {part.caveat}"
                yield from (f"  {use.command}" for use in part.uses)


def _answer_lines(answers: Answers) -> Iterator[str]:
    """Each answer, above a line with its check."""
    yield "Your answers:"
    for row in answers.rows:
        yield f"  - {row.reply.text}"
        yield f"    {row.reply.standing}. {row.reply.brief_check}"
        if row.more:
            yield f"  - {row.more}"
    yield "The emulator:"


def _verdict_lines(verdicts: Verdicts) -> Iterator[str]:
    """An indented line for each output: whether to trust it, its RMSE, and the reason."""
    for row in verdicts.rows:
        error = "" if row.typical_error == NO_VALUE else f" Typical error {row.typical_error}."
        yield f"  {row.name}: {row.trust}.{error} {row.reason}"
    if verdicts.footnote:
        yield f"  {verdicts.footnote}"


def _list_lines(items: Items) -> Iterator[str]:
    """A list's title, then its numbered items, each above any command to type."""
    yield f"{items.title}:"
    for position, item in enumerate(items.items, 1):
        yield f"  {position}. {item.text}"
        if item.command:
            yield f"       {item.command}"
    if items.footnote:
        yield f"  {items.footnote.text}"
