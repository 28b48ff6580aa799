import pytest

from pyomo_lfp import Conflict
from pyomo_lfp.benchmark import conflict_models, front_models
from pyomo_lfp.benchmark.conflict_models import check_conflict
from pyomo_lfp.benchmark.front_models import check_front


def faults(check, seeds):
    return [(seed, form, fault) for seed in seeds for form, _, fault in check(seed) if fault]


@pytest.mark.parametrize("check", [check_conflict, check_front])
@pytest.mark.parametrize("seeds", [range(2, 5), pytest.param(range(5, 200), marks=pytest.mark.long)], ids=str)
def test_a_sample(check, seeds):
    assert faults(check, seeds) == []


def test_the_check_sees_a_conflict_that_is_missed_or_too_small_or_too_large(monkeypatch):
    real = conflict_models.find_conflict
    seed = next(seed for seed in range(20) if next(check_conflict(seed))[1] == "infeasible")

    def with_bounds(model, bounds):
        conflict = real(model)
        text = str(conflict) + " ".join(f"'{variable.name}'" for variable in model.x.values())
        return Conflict(conflict.constraints if bounds else [], conflict.bounds * bool(bounds) + bounds, True, text)

    for answer, words in (
        (lambda model, **_: None, "None for an infeasible model"),
        (lambda model, **_: with_bounds(model, []), "can hold together"),
        (lambda model, **_: with_bounds(model, [(x, "upper") for x in model.x.values()]), "can go"),
    ):
        monkeypatch.setattr(conflict_models, "find_conflict", answer)
        assert words in next(check_conflict(seed))[2]


@pytest.mark.parametrize("seed", [2, 3], ids=["discrete", "linear"])
def test_the_check_sees_a_front_without_its_first_point(monkeypatch, seed):
    real = front_models.pareto_front
    monkeypatch.setattr(front_models, "pareto_front", lambda *given, **named: real(*given, **named)[1:])
    assert faults(check_front, [seed])
