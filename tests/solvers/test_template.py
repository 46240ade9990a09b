import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import uqflow as uq
from uqflow.solvers import Command
from uqflow.solvers.template import Template, number_text

POINTS = np.linspace([1, 1e-4], [2, 4e-4], 32) * 1.0001


@pytest.fixture
def check(tmp_path):
    def check(text, *arguments):
        (template := tmp_path / "deck.template").write_text(text)
        solver = Command(["program", *arguments], ["load", "gap"], ["y"], template=template)
        solver.check(["load", "gap"], POINTS)

    return check


@given(st.floats(-1e308, 1e308))
@example(-1.2345678901234567e-105)
@example(1e-5)
def test_a_default_number_has_a_point_and_13_digits_in_20_characters(number):
    text = number_text(number)
    assert len(text) <= 20
    assert "." in text
    assert abs(float(text) - number) <= (len(repr(number)) > 20) * 1e-12 * abs(number)


def test_an_input_must_reach_the_template_or_the_command(check):
    check("{{ load }}", "--gap={gap}")
    with pytest.warns(uq.UqflowWarning, match="never gets 'gap',"):
        check("{{ load }} {gap}", "--gap={gapp}")


def test_a_format_that_hides_an_input_is_refused_unless_it_has_another_way_in(check):
    with pytest.raises(uq.InputError, match="line 2: the format 8.3f writes 0.000 for every gap"):
        check("{{ load:8.3f }}\n{{ gap:8.3f }}")
    with pytest.warns(uq.UqflowWarning, match="writes gap = 0.0004.* as 0.000"):
        check("{{ load }} {{ gap:8.3f }} {{ gap }}")


@pytest.mark.parametrize(
    ("form", "message"), [(".1f", "see different values"), ("5.4f", "over 5 characters")]
)
def test_a_coarse_or_overflowing_format_is_warned_of(check, form, message):
    with pytest.warns(uq.UqflowWarning, match=f"load.*{message}"):
        check("{{ load:" + form + " }} {{ gap:.6e }}")


def test_a_command_that_names_the_unfilled_template_is_warned_of(check, tmp_path):
    with pytest.warns(uq.UqflowWarning, match="The filled one is deck,"):
        check("{{ load }} {{ gap }}", str(tmp_path / "deck.template"))


def test_a_name_may_hold_a_colon(tmp_path):
    (path := tmp_path / "deck").write_text("{{ wing:span }} {{ wing:span:.2f }} {{ wing:.1f }}")
    point = {"wing": 1.0, "wing:span": 2.0}
    assert Template(path, list(point)).filled(point) == b"2.0 2.00 1.0"
