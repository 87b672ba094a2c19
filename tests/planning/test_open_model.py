"""What users add to the Pyomo model is honoured, or refused by name."""

import numpy as np
import pyomo.environ as pyo
import pytest
from reference import Reference
from support import by_year, example, random_model

import metaharvest as mh


def test_a_cap_added_in_python_gives_the_plan_of_the_same_rule():
    problem = mh.build(example("two-reefs"))
    model = problem.model
    model.my_cap = pyo.Constraint(expr=model.harvest["fish", "south", 2027] <= 200)
    plan = problem.solve()
    cap = {"type": "max-harvest", "value": 200, "patches": ["south"], "years": [2027, 2027]}
    ruled = mh.plan(example("two-reefs", {"rules[1]": cap}))
    assert pyo.value(model.harvest["fish", "south", 2027]) == pytest.approx(200)
    assert pyo.value(model.present_value) == pytest.approx(ruled.present_value, rel=1e-9)
    for column in ("harvest", "shadow_price"):
        assert by_year(plan, column) == pytest.approx(by_year(ruled, column), rel=1e-6, abs=1e-6)


def test_an_untouched_model_holds_the_plan_in_the_users_units():
    problem = mh.build(example("marine-protected-area"))
    plan = problem.solve()
    assert sorted(problem.model.stock) == [
        ("fish", patch, year) for patch in ("sink", "source") for year in range(1, 31)
    ]
    assert problem.model.escapement["fish", "sink", 1].value == pytest.approx(279.500, abs=5e-4)
    assert pyo.value(problem.model.present_value) == pytest.approx(323068.33) == plan.present_value


def test_a_model_can_be_changed_and_solved_again():
    problem = mh.build(example("two-reefs"))
    model = problem.model
    model.limit = pyo.Param(initialize=200, mutable=True)
    model.cap = pyo.Constraint(expr=model.harvest["fish", "south", 2027] <= model.limit)
    firsts = []
    for limit in (200, 500, 5000):
        model.limit = limit
        firsts.append(by_year(problem.solve(), "harvest")[0, 1])
    assert firsts == pytest.approx([200, 500, 1520.257 - 279.500], abs=1e-3)


@pytest.mark.parametrize("change", [lambda variable: variable.fix(150), lambda variable: variable.setub(150)])
def test_a_bound_or_a_fixed_value_is_honoured(change):
    problem = mh.build(example("two-reefs"))
    change(problem.model.harvest["fish", "south", 2030])
    assert by_year(problem.solve(), "harvest")[3, 1] == pytest.approx(150)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_nonlinear_constraint_and_a_new_variable_agree_with_slsqp(seed):
    document = random_model(seed, 2, ending="liquidate", years=5)
    problem = mh.build(mh.load(document))
    model = problem.model
    model.radius = pyo.Var(bounds=(0, 150))
    model.circle = pyo.Constraint(
        model.years,
        rule=lambda m, year: sum(m.harvest["fish", patch, year] ** 2 for patch in m.patches) <= m.radius**2,
    )
    expected = Reference(document).best_subject_to(lambda stock, harvest, left: 150 - np.hypot(*harvest.T))
    assert problem.solve().present_value == pytest.approx(expected, rel=1e-6)
    assert model.radius.value == pytest.approx(150)


def test_a_changed_objective_moves_the_plan_as_a_tax_would():
    problem = mh.build(example("two-patches"))
    model = problem.model
    tax = sum(10 * harvest / 1.1 ** (year - 1) for (_, _, year), harvest in model.harvest.items())
    model.present_value.set_value(model.present_value.expr - tax)
    taxed = mh.plan(example("two-patches", {"populations.fish.unit_cost": 10}))
    assert by_year(problem.solve(), "harvest") == pytest.approx(by_year(taxed, "harvest"), rel=1e-6)


def test_what_cannot_be_differentiated_is_named():
    problem = mh.build(example("two-reefs"))
    problem.model.gap = pyo.Constraint(expr=abs(problem.model.harvest["fish", "south", 2028] - 300) <= 10)
    with pytest.raises(mh.InputError, match=r"gap: cannot differentiate abs\("):
        problem.solve()


def test_a_whole_number_variable_is_refused():
    problem = mh.build(example("two-reefs"))
    model = problem.model
    model.boats = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.fleet = pyo.Constraint(expr=model.harvest["fish", "south", 2028] == 30 * model.boats)
    with pytest.raises(mh.InputError, match="boats must be a whole number"):
        problem.solve()


def test_an_impossible_constraint_is_named_and_a_bystander_is_not():
    problem = mh.build(example("two-reefs"))
    model = problem.model
    model.greedy = pyo.Constraint(expr=model.harvest["fish", "south", 2028] >= 5000)
    model.harmless = pyo.Constraint(expr=model.harvest["fish", "south", 2030] <= 300)
    with pytest.raises(mh.ConflictError) as caught:
        problem.solve()
    assert caught.value.rules == ["greedy"]


def test_an_objective_that_forgets_the_later_years_is_refused():
    problem = mh.build(example("two-reefs"))
    problem.model.present_value.set_value(sum(problem.model.stock.values()))
    with pytest.raises(mh.InputError, match="later_value"):
        problem.solve()
