from html.parser import HTMLParser

import matplotlib
import pytest
from matplotlib.image import imread

from simtrack.analysis.page import CellTable, Heading, Listing, Paragraph, Picture, write_page
from simtrack.analysis.style import new_figure, paper_style, save_figure

HOSTILE = "\"><script>alert('x')</script> &amp; =1+1"


class Reader(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(page)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.texts += [value for name, value in attrs if name == "alt"]

    def handle_data(self, data):
        self.texts.append(data)


def test_text_stays_text_in_every_block(tmp_path):
    blocks = [Heading(HOSTILE), Paragraph(HOSTILE), Listing(HOSTILE), CellTable([[HOSTILE]], [HOSTILE])]
    write_page(tmp_path / "page.html", HOSTILE, [*blocks, Picture(b"", HOSTILE)])
    reader = Reader((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert "script" not in reader.tags and reader.texts.count(HOSTILE) == 9


def test_a_figure_has_column_width_whatever_the_users_settings_and_leaves_them_alone(tmp_path):
    with matplotlib.rc_context({"savefig.bbox": "tight", "text.usetex": True}):
        before = matplotlib.rcParams.copy()
        with paper_style():
            figure = new_figure()
            figure.add_subplot().set_xlabel("β 東京")
            save_figure(figure, tmp_path / "v1.5")
        assert dict.items(matplotlib.rcParams) == dict.items(before)
    assert imread(tmp_path / "v1.5.png").shape[1] == 3.5 * 300
    pdf = (tmp_path / "v1.5.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 252 " in pdf and b"/Type3" not in pdf


def test_a_page_that_cannot_be_written_is_named_in_the_error(tmp_path):
    with pytest.raises(FileNotFoundError) as caught:
        write_page(tmp_path / "absent/report.html", "title", [])
    assert caught.value.filename == str(tmp_path / "absent/report.html")
