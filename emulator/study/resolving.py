"""From the `simulator` section and the files that it names to the settings that jobs get."""

from __future__ import annotations

import ast
import os
import re
import shlex
from pathlib import Path

from emulator.checks import limits
from emulator.checks.errors import EmulatorError, listed, suggestion
from emulator.simulate import settings as simulators
from emulator.simulate.program import dakota
from emulator.simulate.program.templates import CommandTemplate, check_template, inputs_used
from emulator.simulate.settings import SimulatorSettings
from emulator.study.types import Study
from emulator.study.yaml_text import Document
from emulator.tables.decoding import decode, read_bytes


def resolve(study: Study, folder: Path, document: Document) -> SimulatorSettings:
    """Check the simulator's files and templates, and take their digests."""
    simulator = study.simulator
    inputs = [*study.varying_inputs, *study.constants]
    assert simulator is not None
    command = simulator.command or ""
    files = simulator.files
    read = {name: rule.model_dump(exclude_none=True) for name, rule in simulator.read.items()}
    if simulator.dakota_driver:
        with document.blame("simulator", "dakota_driver"):
            files = list(dict.fromkeys([*files, *_driver_files(study, folder)]))
        command = f"{simulator.dakota_driver} {dakota.PARAMETERS} {dakota.RESULTS}"
        results = [name for name in study.output_names if name not in read]
        read |= {name: {"file": dakota.RESULTS, "dakota": results} for name in results}
    templates = {}
    sources = {}
    with document.blame("simulator", "files"):
        for name in files:
            if (folder / study.results).resolve().is_relative_to((folder / name).resolve()):
                raise EmulatorError(
                    f"'{name}' holds the results, which change. List its files instead."
                )
            sources[os.path.normpath(name)] = simulators.content_digest(folder / name)
    if command:
        for key, text in (
            ("command", command),
            ("setup", simulator.setup),
            ("post", simulator.post),
        ):
            with document.blame("simulator", key):
                _check_command(text or "", study, folder)
        for name, text in simulator.env.items():
            with document.blame("simulator", "env", name):
                check_template(text, inputs)
        for name, source in simulator.templates.items():
            with document.blame("simulator", "templates", name):
                templates[name] = decode(read_bytes(folder / source, limits.READ_BYTES))
                check_template(templates[name], inputs)
    if simulator.python:
        file, _, function = simulator.python.rpartition(":")
        with document.blame("simulator", "python"):
            _check_function(folder / file, function, inputs)
            for path in simulators.python_sources(folder / file):
                sources[os.path.normpath(Path(file).parent / path.name)] = (
                    simulators.content_digest(path)
                )
    return SimulatorSettings(
        outputs=[*study.output_names, *study.gradient_names],
        builtin=simulator.builtin or "",
        noise_sd=simulator.noise_sd,
        python=simulator.python or "",
        vectorised=simulator.vectorised,
        command=command,
        templates=templates,
        executable=[
            n
            for n, source in simulator.templates.items()
            if (folder / source).stat().st_mode & 0o100
        ],
        files=files,
        sources=sources,
        read=read,
        setup=simulator.setup or "",
        env=simulator.env,
        post=simulator.post or "",
        post_sources=_post_sources(simulator.post or "", folder),
        dakota=list(study.inputs) if simulator.dakota_driver else [],
        version=simulator.version,
        timeout=simulator.timeout,
        retries=simulator.retries,
        levels={
            k: meaning
            for k, v in study.inputs.items()
            if (
                meaning := _meaning(
                    v.levels or v.fidelities or [str(v.value)] * isinstance(v.value, str)
                )
            )
        },
    )


def files_named(command: str, folder: Path) -> list[str]:
    """The files beside the study that a command names through `study_dir`."""
    names = re.findall(r"""\{\{\s*study_dir\s*\}\}["']?/([\w./-]+)""", command)
    return [name for name in names if (folder / name).is_file()]


def _post_sources(post: str, folder: Path) -> dict[str, str]:
    paths = [folder / name for name in files_named(post, folder)]
    paths += [found for p in paths if p.suffix == ".py" for found in simulators.python_sources(p)]
    return {os.path.relpath(path, folder): simulators.content_digest(path) for path in paths}


def _driver_files(study: Study, folder: Path) -> list[str]:
    """The words of a driver's command that are files beside the study."""
    assert study.simulator is not None
    for word in (
        *study.varying_inputs,
        *study.output_names,
        *(x for v in study.varying_inputs.values() for x in v.levels or ()),
    ):
        if len(word.split()) != 1:
            raise EmulatorError(f"Dakota's files cannot hold '{word}'. Take the spaces out.")
    try:
        words = shlex.split(study.simulator.dakota_driver or "")
    except ValueError as error:
        raise EmulatorError(f"cannot read it ({error}). Check its quotes.") from None
    return [os.path.normpath(w) for w in words if not os.path.isabs(w) and (folder / w).is_file()]


def _check_command(text: str, study: Study, folder: Path) -> None:
    """Refuse a command that is malformed, or that would take some level for code."""
    check_template(text, [*study.varying_inputs, *study.constants])
    middles = {
        name: x for name, (x,) in study.distribution.typed(study.distribution.medians()).items()
    }
    meanings = {name: _meaning(v.levels or []) for name, v in study.varying_inputs.items()}
    extra = {"run_id": 1, "run_seed": 1, "study_dir": str(folder.resolve())}
    f = study.fidelity
    used = inputs_used(text, study.varying_inputs)
    command = CommandTemplate(text)
    for change in [
        {},
        *({name: x} for name in used for x in study.varying_inputs[name].levels or ()),
    ]:
        inputs = {name: meanings[name].get(x, x) for name, x in (middles | change).items()}
        inputs |= study.constants
        for level in f.levels if f else [""]:
            inputs |= {f.name: _meaning(list(f.levels)).get(level, level)} if f else {}
            command.render({"inputs": inputs} | inputs | extra)


def _meaning(levels: list[str]) -> dict[str, float]:
    """Levels' values, if all are true or false or all are numbers. 010 is a code, not a number."""
    if all(level.lower() in ("true", "false") for level in levels):
        return {level: level.lower() == "true" for level in levels}
    if all(
        re.fullmatch(r"-?(0|[1-9]\d{0,17})(\.\d+)?([eE][+-]?\d{1,2})?", level) for level in levels
    ):
        return {x: int(x) if x.lstrip("-").isdigit() else float(x) for x in levels}
    return {}


def _check_function(path: Path, name: str, inputs: list[str]) -> None:
    """Refuse a function that is plainly absent, or does not take the inputs. Nothing is run."""
    tree = simulators.parse_python(path)
    functions = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    if not any(f"'{word}'" in ast.dump(tree) for word in (name, "*")):
        raise EmulatorError(f"{path} has no function '{name}'. {suggestion(name, functions)}")
    if name in functions and not functions[name].decorator_list and not functions[name].args.kwarg:
        arguments = [a.arg for a in functions[name].args.args + functions[name].args.kwonlyargs]
        if missing := [entry for entry in inputs if entry not in arguments]:
            raise EmulatorError(
                f"{name}() gets the inputs by keyword, but takes no {listed(missing)}. Add it."
            )
        signature = functions[name].args
        needed = signature.args[: len(signature.args) - len(signature.defaults)]
        if extra := [a.arg for a in needed if a.arg not in (*inputs, "seed")]:
            raise EmulatorError(
                f"{name}() needs {listed(extra)}. Add it to `inputs`, or give it a default."
            )
