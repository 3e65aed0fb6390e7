"""A new user treats a report as a result, and is shown where the figures are."""

import copy
import pickle

import pytest

import autounc as au


@pytest.fixture(scope="module")
def report():
    return au.evaluate(lambda x: {"P": 2 * x}, {"x": au.Normal(5, 0.123)}, trials=2000)


@pytest.mark.parametrize(
    ("use", "error"),
    [
        (lambda report: report.u, AttributeError),
        (lambda report: report.as_inputs(), AttributeError),
        (lambda report: report["P"], TypeError),
        (lambda report: f"{report:.2u}", TypeError),
    ],
)
def test_the_error_gives_the_cure(report, use, error):
    with pytest.raises(error, match=r"report\.result\['P'\].*report\.linear"):
        use(report)


def test_the_figures_to_quote_take_a_format(report):
    assert f"{report.result['P']:.2u} {report.result['P']:.1uS}" == "10.00 ± 0.25 10.0(2)"
    assert f"{report.result['P']._replace(u=float('nan')):.1f}" == "10.0 ± nan"


def test_other_uses_are_as_for_any_object(report):
    with pytest.raises(AttributeError, match="object has no attribute 'colour'"):
        _ = report.colour
    with pytest.raises(TypeError, match="not iterable"):
        iter(report)
    assert f"{report}" == str(copy.copy(report)) == str(pickle.loads(pickle.dumps(report)))
