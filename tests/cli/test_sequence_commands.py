"""`optdesign generate` and `optdesign evaluate`, with their reports."""

import json

import pytest

from nipype_optdesign.cli.main import main

MODEL = ["--tr", "2", "--isi", "4", "--ar", "0.2", "--drift", "cosine:128", "--contrast", "A - B"]


def test_generate_then_evaluate(tmp_path, capsys):
    flags = "--conditions A B --slots 60 --objective estimation --duration 0 --counts 20 20"
    flags += " --max-repeats 3 --runs 2 --task faces --seed 1 --effort 0.02"
    assert main(["generate", *flags.split(), *MODEL, "-o", str(tmp_path / "design")]) == 0
    assert "2 runs of 120 scans" in capsys.readouterr().out
    page = (tmp_path / "design" / "report.html").read_text()
    assert page.count("<img") == 5 and "The experiment had 2 runs of 120 scans" in page

    files = [str(tmp_path / "design" / f"task-faces_run-0{k}_events.tsv") for k in (1, 2)]
    command = ["evaluate", *files, *MODEL, "--n-scans", "120"]
    assert main([*command, "--objective", "estimation", "maximin", "--json"]) == 0
    scores = json.loads(capsys.readouterr().out)
    summary = json.loads((tmp_path / "design" / "design.json").read_text())
    assert scores["estimation"] == pytest.approx(summary["value"]) and scores["maximin"] > 0
    assert main([*command, "-o", str(tmp_path / "scores")]) == 0
    assert f"{scores['estimation']:.6g}" in capsys.readouterr().out
    assert (tmp_path / "scores" / "report.html").read_text().count("<img") == 4


@pytest.mark.parametrize(
    "command",
    [
        "generate --conditions A B --tr 2 --isi 4 --slots 100 --counts 90 10 --max-repeats 1",
        "generate --conditions A B --isi 4 --slots 100",
        "generate absent.toml",
        "evaluate absent.tsv --tr 2 --n-scans 100",
        "evaluate absent.tsv --tr 2",
    ],
)
def test_bad_input_gets_one_line_and_status_2(command, tmp_path, capsys):
    assert main([*command.split(), "-o", str(tmp_path / "out")]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 1 and not list(tmp_path.iterdir())


def test_a_spec_may_follow_a_flag_that_takes_a_value_a_run(tmp_path, capsys):
    spec = tmp_path / "mine.toml"
    spec.write_text('conditions = ["A"]\ntr = 2\ngap = [2, 6]\nsequence = "random"\n')
    flags = ["--modulators", "gain=1,2", "--random-designs", "0", "-o", str(tmp_path / "out")]
    assert main(["generate", "--n-scans", "40", "60", str(spec), *flags]) == 0
    assert "2 runs of 40 and 60 scans" in capsys.readouterr().out
    assert main(["generate", str(spec), "--n-scans", "40", "many", *flags]) == 2
    assert "'many' is not a number" in capsys.readouterr().err
