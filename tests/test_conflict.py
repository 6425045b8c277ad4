"""Conflicts, held against an independent linear programming solver where they are linear."""

import json

import numpy as np
import pytest
from command_line import INFEASIBLE, PROBLEMS, nlpsolve, write
from scipy.optimize import LinearConstraint, milp

from nlpsolve.analysis.conflict import find_conflict
from nlpsolve.analysis.infeasibility import explain_infeasibility
from nlpsolve.linalg.arrays import dense
from nlpsolve.loading import load
from nlpsolve.solver.driver import solve_program


def conflict_of(source):
    program = load(source).program
    result = solve_program(program)
    assert result.status == "infeasible"
    return program, explain_infeasibility(program, result, time_limit=600)


def can_hold(program, members, moved=None, share=0.0):
    """Whether the linear members hold together, one of them moved by a share of its `give`."""
    origin = program.evaluate(np.zeros(program.variable_count))
    rows = np.vstack((dense(origin.jacobian), np.eye(program.variable_count)))
    offsets = np.r_[origin.constraints, origin.x]
    names = [*program.constraint_names, *program.variable_names]
    constraints = []
    for member in members:
        index = names.index(member.name)
        limit = member.limit - offsets[index] + (share * member.give if member is moved else 0)
        lower = -np.inf if member.side == "upper" else limit
        upper = np.inf if member.side == "lower" else limit
        constraints.append(LinearConstraint(rows[index], lower, upper))
    return milp(origin.x, constraints=constraints, bounds=(-np.inf, np.inf)).success


def assert_irreducible_with_least_gives(program, conflict):
    members = conflict.members
    assert conflict.irreducible and not can_hold(program, members)
    for member in members:
        assert can_hold(program, [other for other in members if other is not member])
        assert not can_hold(program, members, member, 0.999)
        assert can_hold(program, members, member, 1.001)


def test_the_allocation_conflict_is_irreducible():
    assert_irreducible_with_least_gives(*conflict_of(PROBLEMS / "hard/infeasible_allocation.yaml"))


@pytest.mark.parametrize("seed", range(8))
def test_random_linear_conflicts_are_irreducible(seed):
    random = np.random.default_rng(seed)
    rows = [
        " + ".join(f"{a}*x[{j}]" for j, a in enumerate(random.integers(-5, 6, 6)))
        + f" {random.choice(['>=', '>=', '>=', '=='])} {random.integers(1, 9)}"
        for _ in range(16)
    ]
    variables = {"x[j in 0..5]": {"lower": -2, "upper": 2}}
    assert_irreducible_with_least_gives(*conflict_of({"variables": variables, "constraints": rows}))


def test_a_nonlinear_conflict_with_a_bound():
    _, conflict = conflict_of(
        {
            "variables": {"x": {"lower": 2}, "y": {"lower": -9}, "z": {"start": 1}},
            "minimize": "x + y - log(z)",
            "constraints": {"disk": "x^2 + y^2 <= 1", "idle": "z*x <= 7"},
        }
    )
    assert {member.label: member.give for member in conflict.members} == pytest.approx(
        {"disk <= 1": 3, "x >= 2": -1}
    )
    assert conflict.irreducible and "local search" in conflict.message


def test_a_constraint_that_cannot_hold_alone():
    _, conflict = conflict_of({"variables": {"x": 1}, "constraints": ["x >= -5", "x^2 <= -2"]})
    assert [(each.name, each.give) for each in conflict.members] == [("c2", pytest.approx(2))]


def test_a_few_members_are_found_among_thousands():
    _, conflict = conflict_of(
        {
            "variables": {"x[i in 1..2000]": {"lower": 0, "upper": 10}},
            "minimize": "sum(x[i]^2 for i in 1..2000)",
            "constraints": {
                "step[i in 2..2000]": "x[i] - x[i-1] <= 1",
                "jump": "x[903] - x[900] >= 4",
            },
        }
    )
    assert [each.name for each in conflict.members] == [
        "step[901]",
        "step[902]",
        "step[903]",
        "jump",
    ]


def test_a_search_cut_short_still_conflicts_and_does_not_claim_to_be_irreducible():
    program = load(PROBLEMS / "hard/infeasible_allocation.yaml").program
    solves = iter(range(2))

    def twice(part):
        return None if next(solves, None) is None else solve_program(part)

    conflict = find_conflict(program, solve_program(program).x, 1e-8, twice)
    assert not conflict.irreducible and not can_hold(program, conflict.members)
    assert conflict.to_record()["conflict"][0]["give"] is None


def test_a_feasible_model_has_no_conflict():
    program = load({"variables": {"x": 0}, "constraints": ["x^2 >= 1"]}).program
    assert find_conflict(program, np.zeros(1), 1e-8, solve_program) is None


def test_the_record_of_a_run(tmp_path):
    outcome = nlpsolve("run", write(tmp_path / "m.yaml", INFEASIBLE), "--json")
    gives = {member["name"]: member["give"] for member in json.loads(outcome.out)["conflict"]}
    assert outcome.status == 1 and gives == pytest.approx({"much": -2, "little": 2})
