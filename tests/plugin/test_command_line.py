import json
import subprocess
import sys

import pytest

MODEL = """
import pyomo.environ as pyo
model = pyo.AbstractModel()
model.goods = pyo.Set()
model.gain = pyo.Param(model.goods)
model.x = pyo.Var(model.goods, bounds=(0, 4))
model.cap = pyo.Constraint(rule=lambda m: sum(m.x.values()) <= 3)
model.total = pyo.Objective(rule=lambda m: sum(m.gain[i] * m.x[i] / (m.x[i] + 1) for i in m.goods), sense=-1)
"""


def pyomo_solve(folder, *flags):
    (folder / "model.py").write_text(MODEL)
    (folder / "data.dat").write_text("param: goods: gain := wool 4 flax 9;")
    command = [sys.executable, "-m", "pyomo.scripting.pyomo_main", "solve", "--solver=lfp_bb", "model.py", "data.dat"]
    return subprocess.run([*command, "--save-results=out.json", *flags], cwd=folder, capture_output=True, text=True)


def test_an_abstract_model_with_options(tmp_path):
    run = pyomo_solve(tmp_path, "--solver-options=abs_gap=1e-9 rel_gap=0", "--solver-suffix=dual", "--stream-output")
    assert run.returncode == 0, run.stdout + run.stderr
    assert float(run.stdout.split("Function Value:")[1].split()[0]) == pytest.approx(8, abs=1e-8)
    solution = json.loads((tmp_path / "out.json").read_text())["Solution"][1]
    assert solution["Variable"]["x[flax]"]["Value"] == pytest.approx(2, abs=1e-3)
    assert solution["Constraint"]["cap"]["Dual"] == pytest.approx(1, abs=1e-3)
    assert "incumbent" in run.stdout


def test_an_unknown_option(tmp_path):
    run = pyomo_solve(tmp_path, "--solver-options=gap=1")
    assert "Unknown option 'gap'" in run.stdout + run.stderr and not (tmp_path / "out.json").exists()
