"""Collecting a failed workflow's errors, from steps, Slurm or Snakemake, to print them last."""

from __future__ import annotations

import logging
import os
import re
import sys
from pathlib import Path

from emulator.simulate.readers.outputs import tail

_RESUME_ADVICE = "Finished runs are kept, and the same command makes the rest."
# What the user should do, by a pattern in the error message. The first that matches counts.
ADVICE = {
    r"TIMEOUT|DEADLINE|DUE TO TIME": f"Raise `runtime`, or lower `runs_per_job`. {_RESUME_ADVICE}",
    r"OUT_OF_MEMORY|oom-kill": f"Raise `mem_mb`. {_RESUME_ADVICE}",
    r"CANCELLED|NODE_FAIL|PREEMPT": _RESUME_ADVICE,
    r"MaxSubmit|submit limit": f"Queue fewer jobs at once, as with `--jobs 20`. {_RESUME_ADVICE}",
    r"(?i)\baccount": "Set `slurm_account` under `resources`. `sacctmgr show user` lists yours.",
    r"(?i)partition": "Set `slurm_partition` under `resources`. `sinfo` lists them.",
    r"sbatch": "Compare `resources` and `threads` with what the cluster allows.",
    r"No rule to produce": (
        "The targets are `all`, `simulate`, and the files in the results folder."
    ),
    r"": "Mend the cause and run the study again, with `--verbose` for more. No run is repeated.",
}
# Snakemake's lines that only say that something failed.
_NO_CAUSE = re.compile(
    r"Exiting because|At least one job did not|Error in (rule|group)|Look (above|below) for"
    r"|Job submission failed with exception|.*Command '.*returned non-zero",
    re.DOTALL,
)
# How Snakemake's line starts, when it is interrupted.
_INTERRUPTED = "Terminating processes on user request"
# The parts of a message that are cut, since they add nothing for the user.
_FILLER = re.compile(
    r"\s+sbatch call:.*|For further error details.*|Detailed failure reason.*|Reasons?: .*",
    re.DOTALL,
)


class ErrorCollector(logging.Filter):
    """A logging filter that keeps every error that Snakemake logs, even one that `--quiet` hides.

    Attributes
    ----------
    messages
        The error messages, by their text without digits, since many jobs fail alike.
    interrupted
        Whether Snakemake has said that the user stopped it. The errors that follow are due to that.
    shown
        Whether `show` has printed them.
    """

    def __init__(self) -> None:
        super().__init__()
        self.messages: dict[str, str] = {}
        self.interrupted = False
        self.shown = False

    def filter(self, record: logging.LogRecord) -> bool:
        """Keep a log record's message if it gives an error's cause, and let every record pass."""
        if str(record.msg).startswith(_INTERRUPTED):
            self.interrupted = True
        if record.levelno >= logging.ERROR and not self.interrupted:
            text = getattr(record, "rule_msg", None) or record.getMessage()
            text = _FILLER.sub("", text).strip()
            if text and not _NO_CAUSE.match(text):
                without_digits = re.sub(r"\d+", "", text)
                self.messages[without_digits] = "\n".join([text, *_slurm_log_errors(record)])
        return True

    def show(self, error_folder: Path | None = None) -> None:
        """Print the errors to standard error, unless that was done already.

        Up to three from Slurm or Snakemake come first, each with advice. Then come up to three
        that the workflow's own steps left as files in `error_folder`.
        """
        step_errors = _read_step_errors(error_folder) if error_folder else []
        logged_errors = list(self.messages.values())
        if step_errors:
            # A step's own message explains a job that merely failed.
            logged_errors = [text for text in logged_errors if "'FAILED'" not in text]
        if self.shown or not (step_errors or logged_errors or self.interrupted):
            return
        self.shown = True
        for text in logged_errors[-3:]:
            advice = next(words for pattern, words in ADVICE.items() if re.search(pattern, text))
            print(f"\nError: {text}\n{advice}", file=sys.stderr)
        for text in step_errors[-3:]:
            print(f"\nError: {text}", file=sys.stderr)
        if self.interrupted:
            print(f"\nInterrupted. {_RESUME_ADVICE}", file=sys.stderr)


def _slurm_log_errors(record: logging.LogRecord) -> list[str]:
    """The last three error lines in the Slurm logs of the job that a log record is about."""
    logs = [Path(path) for path in getattr(record, "log", ()) if "slurm_logs" in str(path)]
    lines = tail(*logs).splitlines()
    return [line for line in lines if re.search(r"slurmstepd|srun: |Error", line)][-3:]


def _read_step_errors(folder: Path) -> list[str]:
    """Read the messages that failed steps left in a folder: newest first, one per first line."""
    paths = sorted(folder.glob("*.txt"), key=os.path.getmtime, reverse=True)
    by_first_line = {text.partition("\n")[0]: text for text in map(Path.read_text, paths)}
    return list(by_first_line.values())


def collect_errors() -> ErrorCollector:
    """Return the `ErrorCollector` on Snakemake's logger, attaching one on the first call."""
    from snakemake.logging import logger

    for log_filter in logger.filters:
        if isinstance(log_filter, ErrorCollector):
            return log_filter
    collector = ErrorCollector()
    logger.addFilter(collector)
    return collector
