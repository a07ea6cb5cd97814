"""Figures are drawn only when they have changed, and alike by any number of processes."""

import io
import warnings
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure

import emulator
from emulator.models.model import surrogate_of
from emulator.report.figure_files import write_figures
from emulator.report.fonts import fonts_for
from emulator.report.parts import Picture
from tests.conftest import require

DRAWN = []


def line(values):
    DRAWN.append(values[0])
    figure = Figure(figsize=(1, 1))
    figure.add_subplot().plot(np.sqrt(values.tolist()), scaley=False)
    return figure


def broken():
    raise ValueError("cannot be drawn")


def pictures(*firsts):
    draws = (partial(line, np.array([first, 1.0])) for first in firsts)
    return [Picture(f"line{k}", draw, "") for k, draw in enumerate(draws)]


def drawn_by(folder, shown):
    DRAWN.clear()
    write_figures(shown, folder, 1)
    return DRAWN


def test_only_a_figure_whose_data_or_file_changed_is_drawn_again(tmp_path):
    assert drawn_by(tmp_path, pictures(0.1, 0.2, 0.3)) == [0.1, 0.2, 0.3]
    (tmp_path / "line2.png").write_bytes(b"cut short")
    assert drawn_by(tmp_path, pictures(0.1, 0.2 + 1e-16, 0.3)) == [0.2 + 1e-16, 0.3]
    (tmp_path / "mine.png").touch()
    assert drawn_by(tmp_path, pictures(0.1)) == []
    assert sorted(path.name for path in tmp_path.glob("*.png")) == ["line0.png", "mine.png"]


def test_a_figure_whose_data_cannot_be_seen_is_always_drawn(tmp_path):
    for first in (0.1, 0.2):
        hidden = Picture("line", lambda first=first: line(np.array([first, 1.0])), "")
        assert drawn_by(tmp_path, [hidden]) == [first]


def test_several_processes_draw_the_same_files(tmp_path):
    shown = pictures(0.1, 0.2, 0.3, 0.4)
    alone = write_figures(shown, tmp_path / "one", 1)
    assert write_figures(shown, tmp_path / "three", 3) == alone
    assert len(set(alone.values())) == 4


def test_an_error_in_any_process_is_raised(tmp_path):
    with pytest.raises(ValueError, match="cannot be drawn"):
        write_figures([*pictures(0.1), Picture("bad", broken, "")], tmp_path, 2)


@pytest.mark.parametrize(("form", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_vector_copies_are_written_kept_and_removed_with_their_figures(tmp_path, form, start):
    shown = pictures(0.1, 0.2)
    drawn_by(tmp_path, shown)
    write_figures(shown, tmp_path, 1, also_as=form)
    first, second = sorted(tmp_path.glob(f"*.{form}"))
    content = first.read_bytes()
    assert content.startswith(start)
    first.unlink()
    DRAWN.clear()
    write_figures(shown, tmp_path, 1, also_as=form)
    assert (DRAWN, first.read_bytes()) == ([0.1], content)
    second.write_bytes(b"edited for a paper")
    assert drawn_by(tmp_path, shown) == []
    assert list(tmp_path.glob(f"*.{form}")) == [second]


def test_a_name_in_another_script_is_drawn_in_a_font_that_has_it():
    model = emulator.fit({"温度": np.arange(5.0)}, np.arange(5.0), type="linear")
    require(not fonts_for(surrogate_of(model)).missing, "needs a font with Chinese characters")
    figure = emulator.plot(model, "curve")
    assert figure.axes[0].get_xlabel() == "温度"
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph")
        for form in ("png", "pdf", "svg"):
            figure.savefig(io.BytesIO(), format=form)
