import pytest

from simtrack.base.text import for_figure, for_latex, for_markdown, for_spreadsheet, for_terminal


@pytest.mark.parametrize(
    "text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", "  =1", "\t1", "\r=1", "＝1", "-1+cmd|' /C'!A0"]
)
def test_a_formula_is_disarmed(text):
    assert for_spreadsheet(text) == "'" + text


@pytest.mark.parametrize(
    "text", ["", "Café", "007", "-3.5", "+1e-3", "-3,5", " -2 ", "a=b", "-1,234.5", "-1 234,5"]
)
def test_other_cells_are_left_alone(text):
    assert for_spreadsheet(text) == text


def test_the_terminal_gets_no_control_characters():
    assert for_terminal("a\x1b[2J\nb\u202e\x9b\udc80") == r"a\x1b[2J\nb\u202e\x9b\udc80"
    assert for_terminal("Café\xa0東京 می\u200cشود") == "Café\xa0東京 می\u200cشود"


def test_latex():
    assert for_latex(r"\input{a} 5% $_") == r"\textbackslash{}input\{a\} 5\% \$\_"
    assert for_latex("[a]<b>") == r"{[}a{]}\textless{}b\textgreater{}"


def test_markdown():
    assert for_markdown("<b>a|b</b> [c](d) _e_ max_speed") == r"\<b\>a\|b\</b\> \[c\](d) \_e\_ max_speed"


@pytest.mark.parametrize("text", ["$x^2$", r"$\nonsense{$", r"\$5 to \$6", "plain"])
def test_matplotlib_draws_a_label_as_if_it_knew_no_mathematics(text):
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure()
    renderer = FigureCanvasAgg(figure).get_renderer()
    escaped, literal = figure.text(0, 0, for_figure(text)), figure.text(0, 0, text, parse_math=False)
    assert escaped.get_window_extent(renderer).width == literal.get_window_extent(renderer).width
