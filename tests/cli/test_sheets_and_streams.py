"""A budget sheet as the whole job, and the streams and signals that the command meets."""

import io
import os
import shlex
import signal
import subprocess
import sys
import threading
import warnings
from pathlib import Path
from types import SimpleNamespace

import pytest
from checks import close

import autounc as au
from autounc._cli import main
from autounc._doubts import quietly
from autounc._text.characters import for_stream

EA = (Path(__file__).parents[1] / "tables/budgets/budget_ea_layout.csv").read_text()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(line, **files):
        for name, text in files.items():
            Path(name.replace("_", ".")).write_text(text, encoding="utf-8")
        return main(shlex.split(line)), *capsys.readouterr()

    return run


def test_a_sheet_gives_a_checked_budget(run):
    status, printed, error = run("run b.txt --trials 1e4 -o r.json", b_txt=EA.replace("0.7", "0.9"))
    assert (status, error) == (0, "")
    assert "m_x = 500.00600 ± 0.00070 g" in printed
    assert "the sheet has 0.9 mg for the combined" in " ".join(printed.split())
    assert au.load("r.json").linear.u == close({"m_x": 0.0007})


@pytest.mark.parametrize(
    ("option", "U"), [("", "0.0021"), ("-k 4", "0.0028"), ("-p 0.99", "0.0018")]
)
@pytest.mark.slow
def test_a_sheets_coverage_factor_holds_unless_another_is_asked_for(run, option, U):
    line = f"run b.csv --trials 1e4 {option} -o r.tex --span column -o r.sty"
    status, printed, error = run(line, b_csv=EA + "Expanded uncertainty (k=3),,,,,2.1 mg\n")
    assert (status, error) == (0, "")
    assert f"U = {U} g" in " ".join(printed.split())
    assert "measured" in Path("r.sty").read_text()


def test_a_sheet_prints_as_a_calibration_with_its_own_widths_and_divisors(run):
    sheet = (Path(__file__).parents[1] / "tables/budgets/budget_divisor_symbols.csv").read_text()
    line = "run b.csv --trials 1e4 -k 2 --layout calibration --limits -0.06 none --rule guarded"
    status, printed, error = run(f"{line} -o r.md -o r.json", b_csv=sheet)
    text = " ".join(printed.split())
    assert (status, error) == (0, "")
    assert "mm 0.04 normal 2 0.020 1 0.020" in text and "K 2 uniform √3 1.2 0.005 0.0058" in text
    assert "± 0.054 mm (k = 2," in text and "Pass:" in text
    assert "Divisor" in Path("r.md").read_text(encoding="utf-8")
    assert run("show r.json --layout calibration")[1] == printed


def test_a_sheets_full_width_keeps_its_divisor(run):
    sheet = (
        "Source,Value,Units,Distribution,Divisor,Sensitivity\nstep,0.01,mm,rectangular,3.464,1\n"
    )
    printed = run("run b.csv --trials 1e4 --layout calibration", b_csv=sheet)[1]
    assert "0.01 uniform √12 0.0029" in " ".join(printed.split())


def test_readings_add_to_the_sources_of_a_sheet(run):
    line = "run b.csv --observations r.csv --trials 1e4 -o r.json"
    assert run(line, b_csv=EA, r_csv="d_drift [g]\n0.0006\n0.0014\n")[0] == 0
    result = au.load("r.json").linear
    assert (result.value["m_x"], result.u["m_x"]) == close((500.007, 0.65e-6**0.5))


def test_the_command_that_a_refusal_offers_works(run):
    model = "def model(column_1, column_2):\n    return column_1 * column_2\n"
    line = "run m.py --observations r.csv --trials 1e4 -o r.json"
    status, _, error = run(line, m_py=model, r_csv="1.5,2\n2.5,4\nNaN,1\n1,3\n3,3\n")
    assert status == 2
    command = error.splitlines()[-1].strip()
    assert command == f"autounc {line} --names column_1 column_2 --omit-failed"
    assert run(command.removeprefix("autounc"))[0] == 0
    assert au.load("r.json").linear.value == close(6)


def test_a_warning_about_readings_names_a_flag_that_works(run):
    line = "run m.py --observations r.csv --trials 1e4 -o r.json"
    files = {"m_py": "def model(a):\n    return a\n", "r_csv": "a [deg]\n359\n1\n358.5\n0.5\n2\n"}
    assert run(line, **files)[0] == 0
    (said,) = (text for text in au.load("r.json").warnings if "period" in text)
    assert "--observations-period 360" in said
    assert run(f"{line} --observations-period a=360 --independent --no-samples")[0] == 0
    report = au.load("r.json")
    assert (report.linear.value, report.monte_carlo.samples) == (close(0.2), None)


@pytest.mark.parametrize("start", [["-m", "autounc"], ["autounc"]])
def test_ctrl_c_during_start_up(tmp_path, start):
    """A stand-in for JAX holds the import up."""
    (tmp_path / "jax.py").write_text("import time\nprint(flush=True)\ntime.sleep(60)\n")
    (tmp_path / "autounc").write_text("from autounc._cli import main\nmain()\n")
    environment = os.environ | {"PYTHONPATH": str(Path(au.__file__).parents[1])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = [sys.executable, *start, "run", "m.py"]
    with subprocess.Popen(command, cwd=tmp_path, env=environment, **pipes) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == (b"autounc: interrupted\n", 130)


def test_headings_as_flags(run):
    status, _, error = run("run b.csv --trials 1e4", b_csv=EA.replace("Estimate", "Valor medio"))
    assert (status, error.split("--headings")[-1]) == (2, " 'Valor medio=...'\n")
    assert "500.00600" in run("run b.csv --trials 1e4 --headings 'Valor medio=value'")[1]


def test_a_read_only_output_is_refused_before_the_work(run):
    Path("r.md").touch(0o444)
    status, printed, error = run("run b.csv -o r.md", b_csv=EA)
    assert (status, printed) == (2, "")
    assert "read-only" in error


def test_output_in_a_legacy_code_page_has_no_escapes(run, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    run("run b.csv --trials 1e4", b_csv=EA.replace(" g", " ohm").replace("mg", "mohm"))
    printed = stream.buffer.getvalue().decode("cp1252")
    assert "m_x = 500.00600 ± 0.00070 ohm" in printed
    assert "======" in printed
    assert not set(printed) & set("\\?")


@pytest.mark.parametrize(
    ("encoding", "text", "expected"),
    [
        ("utf-8", "ν ═ Ω", "ν ═ Ω"),
        ("cp1252", "5 kΩ ± 2 μV·s⁻¹ m², Δθ ≤ ∞", "5 kohm ± 2 µV·s^-1 m², Deltatheta <= inf"),
        ("ascii", "Größe ± 2 μm² at 5 ℃ 日", "Grosse +/- 2 um^2 at 5 degC ?"),
        ("ascii", "∞     1\n12    2", "inf   1\n12    2"),
    ],
)
def test_plain_characters(encoding, text, expected):
    assert for_stream(text, SimpleNamespace(encoding=encoding)) == expected


def test_silence_is_kept_to_one_thread():
    def other():
        with pytest.raises(UserWarning):
            warnings.warn("heard", stacklevel=1)
        heard.append(True)

    before, heard = list(warnings.filters), []
    with quietly():
        warnings.warn("unheard", stacklevel=1)
        (thread := threading.Thread(target=other)).start()
        thread.join()
    assert (heard, warnings.filters) == ([True], before)
