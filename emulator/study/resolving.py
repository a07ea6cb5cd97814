"""From the `simulator` section and the files that it names to the settings that jobs get."""

from __future__ import annotations

import ast
import os
import re
import shlex
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, listed, suggestion
from emulator.simulate import settings as simulators
from emulator.simulate.program import dakota
from emulator.simulate.program.templates import CommandTemplate, check_template, inputs_used
from emulator.simulate.settings import SimulatorSettings
from emulator.study.simulator import Simulator
from emulator.study.types import Study
from emulator.study.yaml_text import Document
from emulator.tables.decoding import decode, read_bytes

# A level that stands for a number. With a leading zero, as in 010, it is a code and stays text.
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,17})(\.\d+)?([eE][+-]?\d{1,2})?")


def resolve(study: Study, folder: Path, document: Document) -> SimulatorSettings:
    """The settings of a study's simulator, with its templates read and its files' digests taken.

    Commands, templates and a Python function's signature are checked, but nothing is run. A mistake
    is reported at its key in `document`. A Dakota driver becomes a command with `read` rules.
    """
    simulator = study.simulator
    assert simulator is not None
    inputs = [*study.varying_inputs, *study.constants]
    command = simulator.command or ""
    files = simulator.files
    read = {name: rule.model_dump(exclude_none=True) for name, rule in simulator.read.items()}
    if simulator.dakota_driver:
        with document.blame("simulator", "dakota_driver"):
            _check_dakota_words(study)
            driver_files = _driver_files(simulator.dakota_driver, folder)
        files = list(dict.fromkeys([*files, *driver_files]))
        command = f"{simulator.dakota_driver} {dakota.PARAMETERS} {dakota.RESULTS}"
        responses = [name for name in study.output_names if name not in read]
        read |= {name: {"file": dakota.RESULTS, "dakota": responses} for name in responses}
    with document.blame("simulator", "files"):
        sources = _file_sources(files, folder, folder / study.results)
    templates = {}
    if command:
        shell_texts = {"command": command, "setup": simulator.setup, "post": simulator.post}
        for key, text in shell_texts.items():
            with document.blame("simulator", key):
                _check_command(text or "", study, folder)
        for name, text in simulator.env.items():
            with document.blame("simulator", "env", name):
                check_template(text, inputs)
        templates = _read_templates(simulator, inputs, folder, document)
    if simulator.python:
        file, _, function = simulator.python.rpartition(":")
        with document.blame("simulator", "python"):
            _check_function(folder / file, function, inputs)
            sources |= _module_sources(file, folder)
    return SimulatorSettings(
        outputs=[*study.output_names, *study.gradient_names],
        builtin=simulator.builtin or "",
        noise_sd=simulator.noise_sd,
        python=simulator.python or "",
        vectorised=simulator.vectorised,
        command=command,
        templates=templates,
        executable=[
            name
            for name, source in simulator.templates.items()
            if (folder / source).stat().st_mode & stat.S_IXUSR
        ],
        files=files,
        sources=sources,
        read=read,
        setup=simulator.setup or "",
        env=simulator.env,
        post=simulator.post or "",
        post_sources=_post_sources(simulator.post or "", folder),
        dakota=list(study.inputs) if simulator.dakota_driver else [],
        fields=study.field_names,
        version=simulator.version,
        timeout=simulator.timeout,
        retries=simulator.retries,
        levels=_level_values_by_input(study),
    )


def files_named(command: str, folder: Path) -> list[str]:
    """The existing files that a command names as `{{ study_dir }}/NAME`, each as its NAME."""
    names = re.findall(r"""\{\{\s*study_dir\s*\}\}["']?/([\w./-]+)""", command)
    return [name for name in names if (folder / name).is_file()]


def _file_sources(files: list[str], folder: Path, results: Path) -> dict[str, str]:
    """The digest of each entry under `files`, by its path from the study's folder."""
    sources = {}
    for name in files:
        if results.resolve().is_relative_to((folder / name).resolve()):
            raise EmulatorError(
                f"'{name}' holds the results, which change. List its files instead."
            )
        sources[os.path.normpath(name)] = simulators.content_digest(folder / name)
    return sources


def _module_sources(file: str, folder: Path) -> dict[str, str]:
    """The digests of a Python file and the modules beside it that it imports, by their paths."""
    return {
        os.path.normpath(Path(file).parent / path.name): simulators.content_digest(path)
        for path in simulators.python_sources(folder / file)
    }


def _post_sources(post: str, folder: Path) -> dict[str, str]:
    """The digests of the files that `post` names and the modules they import, by their paths."""
    named = [folder / name for name in files_named(post, folder)]
    paths = list(named)
    for path in named:
        if path.suffix == ".py":
            paths += simulators.python_sources(path)
    return {os.path.relpath(path, folder): simulators.content_digest(path) for path in paths}


def _read_templates(
    simulator: Simulator, inputs: list[str], folder: Path, document: Document
) -> dict[str, str]:
    """The checked text of each template, by the name of the file that is written from it."""
    templates = {}
    for name, source in simulator.templates.items():
        with document.blame("simulator", "templates", name):
            templates[name] = decode(read_bytes(folder / source, limits.READ_BYTES))
            check_template(templates[name], inputs)
    return templates


def _check_dakota_words(study: Study) -> None:
    """Refuse a name or a level with spaces in it, since spaces part the words of Dakota's files."""
    inputs = study.varying_inputs
    levels = [level for variable in inputs.values() for level in variable.levels or ()]
    for word in (*inputs, *study.output_names, *levels):
        if len(word.split()) != 1:
            raise EmulatorError(f"Dakota's files cannot hold '{word}'. Take the spaces out.")


def _driver_files(driver: str, folder: Path) -> list[str]:
    """The words of a Dakota driver's command that are relative paths of existing files."""
    try:
        words = shlex.split(driver)
    except ValueError as error:
        raise EmulatorError(f"cannot read it ({error}). Check its quotes.") from None
    return [
        os.path.normpath(word)
        for word in words
        if not os.path.isabs(word) and (folder / word).is_file()
    ]


def _check_command(text: str, study: Study, folder: Path) -> None:
    """Refuse a command that is malformed, or in which the shell would read some level as code."""
    check_template(text, [*study.varying_inputs, *study.constants])
    run_names = {"run_id": 1, "run_seed": 1, "study_dir": str(folder.resolve())}
    used = inputs_used(text, study.varying_inputs)
    command = CommandTemplate(text)
    for inputs in _inputs_at_each_level(study, used):
        command.render({"inputs": inputs} | inputs | run_names)


def _inputs_at_each_level(study: Study, names: Iterable[str]) -> Iterator[dict[str, Any]]:
    """Yield runs' inputs: at the medians, then with each level of each named input in turn.

    Each of these is yielded once for every fidelity level.
    """
    variables = study.varying_inputs
    columns = study.distribution.typed(study.distribution.medians())
    medians = {name: column[0] for name, column in columns.items()}
    points = [medians]
    for name in names:
        points += [medians | {name: level} for level in variables[name].levels or ()]
    values = {name: _level_values(variable.levels or []) for name, variable in variables.items()}
    fidelity = study.fidelity
    for point in points:
        inputs = {name: values[name].get(x, x) for name, x in point.items()} | study.constants
        if fidelity is None:
            yield inputs
            continue
        fidelity_values = _level_values(list(fidelity.levels))
        for level in fidelity.levels:
            yield inputs | {fidelity.name: fidelity_values.get(level, level)}


def _level_values_by_input(study: Study) -> dict[str, dict[str, float]]:
    """`_level_values` of each input that has any. A constant that is text counts as one level."""
    by_input = {}
    for name, variable in study.inputs.items():
        levels = variable.levels or variable.fidelities or []
        if not levels and isinstance(variable.value, str):
            levels = [variable.value]
        if values := _level_values(levels):
            by_input[name] = values
    return by_input


def _level_values(levels: list[str]) -> dict[str, float]:
    """Each level's value by its text, if all are booleans or all are numbers; otherwise empty."""
    if all(level.lower() in ("true", "false") for level in levels):
        return {level: level.lower() == "true" for level in levels}
    if all(_NUMBER.fullmatch(level) for level in levels):
        return {
            level: int(level) if level.lstrip("-").isdigit() else float(level) for level in levels
        }
    return {}


def _check_function(path: Path, name: str, inputs: list[str]) -> None:
    """Refuse a function that is plainly absent, or does not take the inputs. Nothing is run."""
    tree = simulators.parse_python(path)
    functions = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    # It may be assigned or imported, even by `import *`, so any mention of its name will do.
    dump = ast.dump(tree)
    if f"'{name}'" not in dump and "'*'" not in dump:
        raise EmulatorError(f"{path} has no function '{name}'. {suggestion(name, functions)}")
    function = functions.get(name)
    # In these cases the source does not tell which keywords it takes: it may be wrapped.
    if function is None or function.decorator_list or f"'{name}', ctx=Store" in dump:
        return
    signature = function.args
    accepted = [argument.arg for argument in signature.args + signature.kwonlyargs]
    if by_position := [
        argument.arg for argument in signature.posonlyargs if argument.arg in inputs
    ]:
        raise EmulatorError(
            f"{name}() gets the inputs by keyword, but takes {listed(by_position)} only by"
            " position. Remove the `/`."
        )
    missing = [entry for entry in inputs if entry not in accepted]
    if missing and not signature.kwarg:
        raise EmulatorError(
            f"{name}() gets the inputs by keyword, but takes no {listed(missing)}. Add it."
        )
    positional = signature.posonlyargs + signature.args
    required = [
        argument.arg for argument in positional[: len(positional) - len(signature.defaults)]
    ]
    for argument, default in zip(signature.kwonlyargs, signature.kw_defaults, strict=True):
        if default is None:
            required.append(argument.arg)
    given = {*inputs, "seed"}.intersection(accepted)
    if extra := [entry for entry in required if entry not in given]:
        raise EmulatorError(
            f"{name}() needs {listed(extra)}. Add it to `inputs`, or give it a default."
        )
