"""Keeping a value text, wherever in a shell command it is put."""

from __future__ import annotations

import re
import shlex

from emulator.checks.errors import EmulatorError

_MARK = re.compile(
    r"""\\|\$\(|['"()`\n]|(?<!\S)#|(?<!<)<<(?!<)-?[ \t]*(\\?['"]?)([A-Za-z_]\w*)['"]?"""
)
_REST = r"[^;|&\n]*"
_SHELL = r"(?:\b(?:ba|da|z|k|t?c)?sh|\bsbatch)\b(?![./])"
_LANGUAGE = r"\b(?:python[\d.]*|perl|ruby|Rscript|julia|node|octave|matlab|gnuplot)\b"
_CODE_FLAG = r"\s(?:-[a-z]*[ce]|--eval|-r|-batch|--wrap)[\s=]+$"
# What comes before a word that a shell reads a second time, or that another language reads.
_BEFORE_SHELL_CODE = re.compile(rf"(?<!\.){_SHELL}{_REST}{_CODE_FLAG}|\b(?:eval|ssh)\s{_REST}$")
_BEFORE_OTHER_CODE = re.compile(
    rf"{_LANGUAGE}{_REST}{_CODE_FLAG}|\b(?:[gmn]?awk|sed)(?:\s+-\w+\s*(?:\S+=\S*)?)*\s+$"
)


class _Place:
    """Where a command has got to: the quotes and brackets that are open, and any here-document."""

    def __init__(self) -> None:
        self.text = ""
        self.marks = [""]
        self.word_start = 0
        # For each here-document to come: its last line, whether it is quoted, and its command.
        self.documents: list[tuple[str, bool, str]] = []
        self.in_document = False

    def advance(self, piece: str) -> None:
        """Follow some of the user's own shell text."""
        position = len(self.text)
        self.text = self.text + piece
        while True:
            if self.in_document:
                end = re.compile(rf"^\t*{self.documents[0][0]}$", re.M).search(self.text, position)
                if not end:
                    return
                position, self.in_document, self.documents = end.end(), False, self.documents[1:]
            if not (match := _MARK.search(self.text, position)):
                return
            mark = match[0]
            inside = self.marks[-1]
            position = match.end()
            if mark == inside != "(" or (mark, inside) == (")", "("):
                self.marks.pop()
            elif inside == "'":
                position = match.start() + 1
            elif mark == "\\":
                position += 1
            elif mark in ("$(", "`"):
                self.marks.append(mark[-1])
            elif inside == '"':
                position = match.start() + 1
            elif mark == "#":
                position = (self.text + "\n").index("\n", position)
            elif mark == "\n":
                self.in_document = bool(self.documents)
            elif match[2]:
                command = self.text[: match.start()].rpartition("\n")[2]
                self.documents.append((match[2], bool(match[1]), command))
            elif mark != ")":
                self.marks.append(mark)
                self.word_start = match.start()

    def quoted(self, value: str, after: str) -> str:
        """A value as it must be written here. `after` is the text that follows it."""
        if re.fullmatch(r"[\w@%+=:,./-]+", value):
            return value
        quote = self.marks[-1].strip("(`")
        before = self.text[: self.word_start] if quote else self.text
        inner = self.text[self.word_start + 1 :] if quote else ""
        is_shell = _BEFORE_SHELL_CODE.search(before) or re.match(rf"[^\n;]*\|\s*{_SHELL}", after)
        is_code = is_shell or _BEFORE_OTHER_CODE.search(before)
        if self.in_document:
            _, is_literal, command = self.documents[0]
            is_shell = re.search(rf"(?<!\.){_SHELL}|\bssh\b", command)
            is_code = is_shell or re.search(_LANGUAGE, command)
            inner = self.text.rpartition("\n")[2]
        # Words with spaces between them are harmless in code, if a shell has them inside quotes.
        is_enclosed = any(inner.count(mark) % 2 for mark in "'\"")
        harmless = re.fullmatch(r"[\w@%+=:,./ -]+", value) and (is_enclosed or not is_shell)
        cut_short = (self.in_document and "\n" in value) or (
            "`" in self.marks and re.search(r"[`\\]", value)
        )
        if (is_code and not harmless) or cut_short:
            raise EmulatorError(
                f"'{value[:60]}' would be read as code where the command puts it. Pass it in a"
                ' variable: give `env: {VALUE: "{{ name }}"}`, and write "$VALUE" there.'
            )
        if self.in_document:
            return value if is_literal else re.sub(r"[$`\\]", r"\\\g<0>", value)
        return quote + shlex.quote(value) + quote


def quoted(pieces: list[str]) -> str:
    """A command from the user's text and values, which alternate."""
    place = _Place()
    written = list(pieces)
    for k, piece in enumerate(pieces):
        if k % 2:
            written[k] = place.quoted(piece, pieces[k + 1])
        place.advance("value" if k % 2 else piece)
    return "".join(written)
