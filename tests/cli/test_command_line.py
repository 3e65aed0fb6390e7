import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import autounc as au
from autounc._cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"
COMMAND = [sys.executable, "-m", "autounc"]
OHM = """\
import autounc as au

def model(U, I):
    return {"R": U / I}

inputs = {"U": au.Normal(5, 0.05, unit="V"), "I": au.Exact(0.1, unit="A")}
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(line, **files):
        for name, text in files.items():
            Path(name.replace("_", ".")).write_text(text)
        return main(line.split()), *capsys.readouterr()

    return run


@pytest.mark.slow
def test_the_impedance_example_in_a_pipe(tmp_path):
    command = [*COMMAND, "run", EXAMPLES / "impedance.py", "-o", "impedance.tex"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    for line in ("R = 127.732 ± 0.071 Ω", "X = 219.85 ± 0.30 Ω", "Z = 254.26 ± 0.24 Ω", "0.993"):
        assert line in done.stdout
    assert "Monte Carlo" in done.stdout
    assert "\x1b" not in done.stdout
    assert r"\begin{document}" in (tmp_path / "impedance.tex").read_text()


def test_show_prints_what_run_printed(run):
    status, printed, _ = run("run m.py --trials 1e4 --seed 3 -p 0.9 -o r.json -o r.md", m_py=OHM)
    assert status == 0
    assert run("show r.json -o again.md") == (0, printed, "")
    assert Path("again.md").read_text() == Path("r.md").read_text()
    report = au.load("r.json")
    assert (report.p, report.monte_carlo.trials) == (0.9, 10_000)
    au.save(report.linear, "linear.json")
    au.save(report.monte_carlo, "sampled.json")
    assert "50.00 ± 0.50" in run("show linear.json -o budget.csv")[1]
    assert "no budget to write" in run("show sampled.json -o budget.csv")[2]


def test_tables_replace_and_add_to_the_inputs(run):
    status, *_ = run(
        "run m.py --trials 1e4 --observations r.csv --inputs b.csv -o r.json",
        m_py=OHM,
        r_csv="U [V]\n9.8\n10.1\n10.0\n10.3\n9.8\n",
        b_csv="name,value,u,unit\nU,0,0.2,V\nI,2,0,A\n",
    )
    assert status == 0
    assert str(au.load("r.json").linear) == "R = 5.00 ± 0.11"
    second = "def model(R):\n    return 2 * R\n"
    run("run s.py --trials 1e4 --inputs r.json -o s.json", s_py=second)
    assert str(au.load("s.json").linear) == "y = 10.00 ± 0.22"


@pytest.mark.parametrize(
    ("line", "files", "expected"),
    [
        ("run missing.py", {}, "missing.py: the file cannot be read"),
        ("run m.py", {"m_py": "def model(x:\n"}, "m.py, line 1"),
        ("run m.py", {"m_py": "x = 1\ny = 1 / 0\n"}, "m.py, line 2:\n    y = 1 / 0"),
        ("run m.py", {"m_py": "def ohm(x):\n    return x\n"}, "`model = ohm`"),
        ("run m.py", {"m_py": "def model(x):\n    return x\n"}, "There are no inputs"),
        (
            "run m.py",
            {"m_py": OHM.replace("0.05", "-0.05")},
            "is negative. Give its magnitude, or 0 for an exact value.\n  m.py, line 6",
        ),
        ("run m.py", {"m_py": OHM.replace('"U":', '"u":')}, "Did you mean 'U'"),
        (
            "run m.py",
            {"m_py": "import math\n" + OHM.replace("U / I", "math.sin(U)")},
            "m.py, line 5",
        ),
        ("run m.py -p 95", {"m_py": OHM}, "Write 95 % as 0.95"),
        ("run m.py -o r.docx", {"m_py": OHM}, "'.tex'"),
        ("run m.py -o no/r.tex", {"m_py": OHM}, "does not exist"),
        (
            "run m.py --inputs b.csv -o b.csv",
            {"m_py": OHM, "b_csv": "name,value,u\n"},
            "would overwrite",
        ),
        (
            "run m.py --observations r.csv",
            {"m_py": OHM, "r_csv": "U [mV]\n1.5\n2.5\n"},
            "has it in 'mV'",
        ),
        (
            "run m.py --observations r.csv",
            {"m_py": OHM, "r_csv": "U;I\n1,234;2,345\n1,235;2,344\n"},
            "--decimal",
        ),
        ("show r.json", {"r_json": '{"format": "autounc", "vers'}, "cut short"),
    ],
)
def test_bad_input_gets_a_short_message_and_status_2(run, line, files, expected):
    status, printed, error = run(line, **files)
    assert (status, printed) == (2, "")
    assert expected in error
    assert len(error.splitlines()) <= 5


def test_warnings_from_the_model_file_are_in_the_report(run):
    source = OHM.replace('au.Exact(0.1, unit="A")', "au.observations([0.1] * 5)")
    status, printed, error = run("run m.py --trials 1e4", m_py=source)
    assert (status, error) == (0, "")
    assert "all the same" in " ".join(printed.split())


def test_help_and_version(capsys):
    for option, expected in (("--help", "autounc run impedance.py"), ("--version", au.__version__)):
        with pytest.raises(SystemExit, match="0"):
            main([option])
        assert expected in capsys.readouterr().out


def test_a_terminal_shows_progress_and_ctrl_c_is_clean():
    ours, theirs = pty.openpty()
    command = [*COMMAND, "run", EXAMPLES / "mass.py", "--trials", "2e9"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=theirs, env=environment
    ) as process:
        os.close(theirs)
        with open(ours, "rb", buffering=0) as terminal:
            shown = b""
            while b"Monte Carlo" not in shown:
                shown += terminal.read(1000)
            process.send_signal(signal.SIGINT)
            while b"interrupted" not in shown:
                shown += terminal.read(1000)
            assert process.wait(60) == 130
    assert b"Traceback" not in shown
