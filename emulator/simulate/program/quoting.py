"""Quoting input values in a shell command, so that each stays literal text wherever it is put.

The right quoting depends on what surrounds the value: quotes, a command substitution or a
here-document. Where the value would be read a second time as code, as in `sh -c '...'`, no quoting
is safe, so anything but plain words is refused.
"""

from __future__ import annotations

import re
import shlex
from typing import NamedTuple

from emulator.checks.errors import EmulatorError

# What changes the shell's state: a backslash, a quote, a bracket, a newline, a comment, or the
# start of a here-document. For the last, group 1 is any quoting and group 2 is the delimiter.
_SHELL_TOKEN = re.compile(
    r"""\\|\$\(|['"()`\n]|(?<!\S)#|(?<!<)<<(?!<)-?[ \t]*(\\?['"]?)([A-Za-z_]\w*)['"]?"""
)
_REST_OF_COMMAND = r"[^;|&\n]*"
_SHELL = r"(?:\b(?:ba|da|z|k|t?c)?sh|\bsbatch)\b(?![./])"
_LANGUAGE = r"\b(?:python[\d.]*|perl|ruby|Rscript|julia|node|octave|matlab|gnuplot)\b"
_CODE_FLAG = r"\s(?:-[a-z]*[ce]|--eval|-r|-batch|--wrap)[\s=]+$"
# What comes before a word that a shell reads a second time.
_BEFORE_SHELL_CODE = re.compile(
    rf"(?<!\.){_SHELL}{_REST_OF_COMMAND}{_CODE_FLAG}|\b(?:eval|ssh)\s{_REST_OF_COMMAND}$"
)
# What comes before a word that another language reads as code.
_BEFORE_OTHER_CODE = re.compile(
    rf"{_LANGUAGE}{_REST_OF_COMMAND}{_CODE_FLAG}|\b(?:[gmn]?awk|sed)(?:\s+-\w+\s*(?:\S+=\S*)?)*\s+$"
)


class _HereDocument(NamedTuple):
    """A here-document in a shell command.

    Attributes
    ----------
    delimiter
        The line that ends it.
    is_literal
        Whether the delimiter was quoted, so that the shell expands nothing inside.
    command
        The text before the `<<` on its line, which names the program that reads it.
    """

    delimiter: str
    is_literal: bool
    command: str


class _ShellScanner:
    """Tracks the quoting context at the end of a shell command that is given piece by piece.

    Attributes
    ----------
    text
        The command so far.
    open_marks
        The stack of open quotes, backticks and parentheses, with "" at the bottom.
    word_start
        The index in `text` of the quote or plain parenthesis that was opened last.
    documents
        The here-documents that have been announced and not yet ended, in order.
    in_document
        Whether `text` ends inside the first of those.
    """

    def __init__(self) -> None:
        self.text = ""
        self.open_marks = [""]
        self.word_start = 0
        self.documents: list[_HereDocument] = []
        self.in_document = False

    def advance(self, piece: str) -> None:
        """Append a piece of shell text, and update the quoting context to its end."""
        position = len(self.text)
        self.text += piece
        while True:
            if self.in_document:
                last_line = re.compile(rf"^\t*{self.documents[0].delimiter}$", re.M)
                end = last_line.search(self.text, position)
                if not end:
                    return
                position = end.end()
                self.in_document = False
                self.documents.pop(0)
            match = _SHELL_TOKEN.search(self.text, position)
            if not match:
                return
            position = self._consume(match)

    def _consume(self, match: re.Match[str]) -> int:
        """Apply one `_SHELL_TOKEN` to the context, and return the index at which to scan on."""
        token = match[0]
        inside = self.open_marks[-1]
        closing = ")" if inside == "(" else inside
        if token == closing:
            self.open_marks.pop()
        elif inside == "'":
            return match.start() + 1  # Nothing else is special in single quotes.
        elif token == "\\":
            return match.end() + 1  # Skip the escaped character.
        elif token in ("$(", "`"):
            self.open_marks.append(token[-1])
        elif inside == '"':
            return match.start() + 1  # The tokens below are not special in double quotes.
        elif token == "#":
            return (self.text + "\n").index("\n", match.end())
        elif token == "\n":
            self.in_document = bool(self.documents)
        elif match[2]:
            command = self.text[: match.start()].rpartition("\n")[2]
            self.documents.append(_HereDocument(match[2], bool(match[1]), command))
        elif token != ")":
            self.open_marks.append(token)
            self.word_start = match.start()
        return match.end()

    @property
    def _open_quote(self) -> str:
        """The single or double quote that the text ends directly inside, or ""."""
        return self.open_marks[-1].strip("(`")

    def quote(self, value: str, after: str) -> str:
        """Quote a value so that it is literal at the end of the text, or raise if it cannot be.

        `after` is the shell text that follows the value.
        """
        if re.fullmatch(r"[\w@%+=:,./-]+", value):
            return value
        if self._would_run_as_code(value, after) or self._could_break_out(value):
            raise EmulatorError(
                f"'{value[:60]}' would be read as code where the command puts it. Pass it in a"
                ' variable: give `env: {VALUE: "{{ name }}"}`, and write "$VALUE" there.'
            )
        if not self.in_document:
            # Any open quote is closed before the value, and opened again after it.
            return self._open_quote + shlex.quote(value) + self._open_quote
        if self.documents[0].is_literal:
            return value
        return re.sub(r"[$`\\]", r"\\\g<0>", value)

    def _would_run_as_code(self, value: str, after: str) -> bool:
        """Whether a second shell or another language would read the value as more than words.

        `after` is the shell text that follows the value, which may pipe it to a shell.
        """
        if self.in_document:
            command = self.documents[0].command
            is_shell_code = re.search(rf"(?<!\.){_SHELL}|\bssh\b", command)
            is_other_code = re.search(_LANGUAGE, command)
            code_so_far = self.text.rpartition("\n")[2]
        else:
            before = self.text
            code_so_far = ""
            if self._open_quote:
                before = self.text[: self.word_start]
                code_so_far = self.text[self.word_start + 1 :]
            is_piped_to_shell = re.match(rf"[^\n;]*\|\s*{_SHELL}", after)
            is_shell_code = _BEFORE_SHELL_CODE.search(before) or is_piped_to_shell
            is_other_code = _BEFORE_OTHER_CODE.search(before)
        # Words with spaces between them are harmless in code, if a shell has them inside quotes.
        is_plain_words = re.fullmatch(r"[\w@%+=:,./ -]+", value)
        is_enclosed = any(code_so_far.count(mark) % 2 for mark in "'\"")
        if is_shell_code:
            return not (is_plain_words and is_enclosed)
        return bool(is_other_code) and not is_plain_words

    def _could_break_out(self, value: str) -> bool:
        """Whether a value could end the here-document or the backticks that it is put inside."""
        if self.in_document and "\n" in value:
            return True
        return "`" in self.open_marks and re.search(r"[`\\]", value) is not None


def join_quoted(pieces: list[str]) -> str:
    """Join shell text and values into a command, quoting each value for its context.

    `pieces` alternates between the user's shell text and a value, and starts and ends with text.
    A value that no quoting could keep from being run as code is an error.
    """
    scanner = _ShellScanner()
    parts = []
    for k, piece in enumerate(pieces):
        is_value = k % 2 == 1
        if is_value:
            parts.append(scanner.quote(piece, after=pieces[k + 1]))
            # Once quoted, a value affects the context no more than a plain word does.
            scanner.advance("value")
        else:
            parts.append(piece)
            scanner.advance(piece)
    return "".join(parts)
