import re
from pathlib import Path

import nibabel as nib
import numpy as np
from support.browser import in_browser

import nipype_optdesign
from nipype_optdesign.errors import collect_notes, note_on
from nipype_optdesign.model.space import Grid
from nipype_optdesign.reports.maps import Overlay, add_explorer
from nipype_optdesign.reports.page import Page
from nipype_optdesign.reports.references import WORKS, citations
from nipype_optdesign.reports.style import new_figure

TEXT = '</script><script>document.title = "run"</script>'


def test_a_note_on_forty_runs_stands_once():
    with collect_notes() as notes:
        for n in range(40):
            note_on(f"sub-{n:02}_task-a_events.tsv", " has no durations.")
    assert Page("Title", "Finding", notes).html().count("has no durations") == 1


def test_methods_end_the_page_with_versions_and_only_their_own_references():
    inner = Page("Inner", "Finding")
    inner.methods("We used <b> & Pendse's (2010) method with nilearn.")
    outer = Page("Outer", "Finding")
    outer.extend(inner)
    outer.section("Later")
    outer.methods("Then TFCE (Smith and Nichols, 2009).")
    html = outer.html()
    assert html.index("Later") < html.index("We used &lt;b&gt; &amp; Pendse") < html.index("Then")
    assert html.count("<h2>Methods") == 1 and f"NumPy {np.__version__}" in html
    authors = re.findall(r"<li>(\w+),", html)
    assert authors == ["Abraham", "Harris", "Pendse", "Smith", "Virtanen"]


def test_every_work_that_a_methods_text_cites_has_a_reference():
    root = Path(nipype_optdesign.__file__).parent
    for path in [*root.glob("reports/**/*.py"), *root.glob("model/groups/*.py")]:
        if path.name != "references.py":
            text = re.sub(r'"\s+f?"', "", re.sub(r'(?s)""".*?"""|#[^\n]*', "", path.read_text()))
            assert citations(text) <= WORKS.keys(), path


def test_a_figure_shows_itself_and_keeps_dollars_as_text():
    figure = new_figure(lambda f: f.subplots().set_xticks([0, 1], ["$\\oops$", "b"]))
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_the_viewer_reads_out_the_place_and_value_under_the_pointer(tmp_path):
    # The first axis runs to the left, and the others are swapped.
    affine = np.array([[-3, 0, 0, 30], [0, 0, 2, -20], [0, 4, 0, 8], [0, 0, 0, 1.0]])
    space = Grid(np.ones((9, 7, 11), dtype=bool), affine)
    x, y, z = nib.affines.apply_affine(affine, np.argwhere(space.inside)).T
    inner = Page("Inner", "Finding")
    overlays = {TEXT: Overlay(x, TEXT), "second": Overlay(y + z / 4, "v")}
    add_explorer(inner, space, overlays, {"first": 0, TEXT: space.size - 1})
    page = Page("Title", "Finding")
    page.extend(inner)
    script = """
    const read = () => all("output span").map(item => item.textContent), seen = [read()];
    const menu = all("select")[1], axial = all(".cuts canvas")[2];
    menu.selectedIndex = 1;
    menu.onchange();
    seen.push(read());
    const box = axial.getBoundingClientRect();
    const zoom = Math.min(box.width / axial.width, box.height / axial.height);
    axial.onpointerdown({
      buttons: 1,
      clientX: box.left + box.width / 2 - zoom * axial.width * 2 / 9,
      clientY: box.top + box.height / 2 - zoom * axial.height * 3 / 11,
    });
    seen.push(read());
    axial.onkeydown({key: "PageDown", preventDefault() {}});
    const pen = axial.getContext("2d");
    const green = part => pen.getImageData(part * axial.width, 150, 1, 1).data[1];
    return [...seen, read(), page.title, green(.05) < green(.95)];"""
    for seen in in_browser([page.write(tmp_path / "page.html")], tmp_path, script):
        assert seen == [
            ["x, y, z = 30, -20, 8 mm", f"{TEXT}: 30", "v: -18"],
            ["x, y, z = 6, 0, 32 mm", f"{TEXT}: 6", "v: 8"],
            ["x, y, z = 12, -4, 32 mm", f"{TEXT}: 12", "v: 4"],
            ["x, y, z = 12, -4, 28 mm", f"{TEXT}: 12", "v: 3"],
            "Title",
            True,
        ]
