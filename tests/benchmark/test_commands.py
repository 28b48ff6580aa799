import csv
import gzip
import math
from dataclasses import replace

import pytest

import pyomo_lfp
from pyomo_lfp.benchmark import __main__ as benchmark
from pyomo_lfp.benchmark import crosscheck, papers, reading, rewrites, sharpe, sweep, workers, worth
from pyomo_lfp.benchmark.families import Size
from pyomo_lfp.benchmark.mps_models import mps_models
from pyomo_lfp.benchmark.random_models import random_case
from pyomo_lfp.benchmark.report import disagreements, table
from pyomo_lfp.benchmark.runs import Conditions, Run, measure
from tests.support import solve, status


def test_the_benchmark_writes_its_results(tmp_path, capsys):
    solvers = ["auto", "huang", "scip_lifted", "one_lp"]
    arguments = ["--sizes", "huang:2,4,6", "--time-limit", "60", "--out", str(tmp_path), "--solvers", *solvers]
    assert benchmark.main(arguments) == 0
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert [(row["solver"], row["status"]) for row in rows] == [(solver, "optimal") for solver in solvers]
    assert float(rows[0]["value"]) == pytest.approx(float(rows[2]["value"]), abs=1e-4)
    assert (tmp_path / "profile.png").read_bytes().startswith(b"\x89PNG")
    assert "scip_lifted / auto" in capsys.readouterr().out


def test_a_refusal_is_no_failure(capfd):
    assert measure(Size("assortment", 2, 2, 4), 0, "huang", Conditions(60)).status == "refused"
    assert "Traceback" not in capfd.readouterr().err


def test_a_bad_size_is_explained(capsys):
    with pytest.raises(SystemExit):
        benchmark.main(["--sizes", "huang:3"])
    assert "family:p,m,n" in capsys.readouterr().err


def test_ratios_gaps_and_disagreements():
    ours = Run(Size("huang", 1, 1, 1), 0, "auto", "optimal", 0.5, value=2.0, bound=2.0, lp_count=7, peak_mb=90)
    slow = replace(ours, solver="scip_typed", status="limit", seconds=13, value=math.nan, bound=1.0)
    assert "| 0.50 | 7 | 90 | > 20 (1 at limit, gap inf) |" in table([ours, slow], 10)
    assert not list(disagreements([ours, slow]))
    assert "scip_typed found 1.9" in next(disagreements([ours, replace(slow, value=1.9)]))


def test_the_other_commands(capsys):
    papers.main(["--cases", "huang_1", "--time-limit", "0"])
    reading.main(["--sizes", "huang:2,3,4"])
    rewrites.main(["--size", "10"])
    sharpe.main(["--assets", "3"])
    sweep.main(["--sizes", "factories:2,2,3", "--units", "7"])
    assert crosscheck.main(["--count", "3"]) == 0
    printed = capsys.readouterr().out
    assert "| huang_1 | 0.01 | Huang 8 | gap inf" in printed and "| huang:2,3,4 | 28 |" in printed
    assert "| pairs of binaries |" in printed and "| factories:2,2,3 |" in printed and "\n| 3 | " in printed
    assert "\n| 7 | " in printed


def test_the_table_of_workers(capsys):
    workers.main(["--sizes", "budgets:8,1,4", "--seeds", "1"])
    cells = capsys.readouterr().out.splitlines()[-1].split(" | ")
    assert cells[0] == "| budgets:8,1,4" and 0 < float(cells[4].rstrip("%")) < 100


def test_the_crosscheck_can_fail():
    case = replace(random_case("continuous", 0), rows=[])
    assert "cuts off" in crosscheck.judge(case, crosscheck.best_known(case, with_scip=False) - 1)[1]


MPS = """NAME tiny
ROWS
 N cost
 G need
COLUMNS
    MARKER 'MARKER' 'INTORG'
    a cost 3 need 2
    MARKER 'MARKER' 'INTEND'
    b cost 1 need 1
    c cost 5 need 1
RHS
    rhs need 7
BOUNDS
 UP bounds a 9
 UP bounds b 2
ENDATA
"""


@pytest.mark.parametrize("name", ["tiny.mps", "tiny.MPS.gz"])
def test_an_mps_file_gets_departments_and_keeps_its_original(tmp_path, name):
    (tmp_path / name).write_bytes(gzip.compress(MPS.encode()) if name.endswith("gz") else MPS.encode())
    (source,) = mps_models(tmp_path, 2)
    instance = source.instance()
    assert str(source) == "tiny:2" and len(pyomo_lfp.ratios(instance.model())) == 2
    assert solve(instance.model("linear")).problem.upper_bound == pytest.approx(10)
    assert status(solve(instance.model())) == "optimal"


@pytest.mark.parametrize(("text", "words"), [(None, "no file that ends in .mps"), ("hello", "bad.mps")])
def test_a_bad_folder_is_explained(tmp_path, capsys, text, words):
    if text:
        (tmp_path / "bad.mps").write_text(text)
    with pytest.raises(SystemExit):
        benchmark.main(["--mps", str(tmp_path)])
    assert words in capsys.readouterr().err


def test_the_worth_of_a_part(capsys):
    worth.main(["--sizes", "huang:3,4,6", "--parts", "bound tightening", "waves"])
    printed = capsys.readouterr().out
    assert "| bound tightening | 1 |" in printed and "waves" not in printed
