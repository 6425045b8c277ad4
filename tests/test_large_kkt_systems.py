"""Condensed KKT systems, and the changes between the sparse factorizations."""

from pathlib import Path

import numpy as np
import pytest
import qdldl
from scipy import sparse

import nlpsolve
from nlpsolve.linalg.arrays import Pattern
from nlpsolve.linalg.condensed import CondensedLdl
from nlpsolve.linalg.factorizations import PivotedSparseLdl, StaticSparseLdl
from nlpsolve.linalg.saddle_point import Inertia, KktSystem

LARGE = Path(__file__).parents[1] / "benchmarks" / "large"


def entries(matrix):
    matrix = sparse.coo_array(sparse.csr_array(matrix).sorted_indices())
    return Pattern(matrix.row.astype(int), matrix.col.astype(int), matrix.shape), matrix.data


class Blocks:
    """A system, and a check of its answers that does not go through it."""

    def __init__(self, hessian, jacobian, back_end=None):
        self.hessian, self.jacobian = sparse.csr_array(hessian), sparse.csr_array(jacobian)
        patterns, self.values = zip(entries(sparse.tril(hessian)), entries(jacobian), strict=True)
        self.system = KktSystem(*patterns, back_end)

    def factorize(self, primal=0.0, dual=0.0):
        rows, size = self.jacobian.shape
        primal, dual = primal + np.zeros(size), dual + np.zeros(rows)
        top, corner = self.hessian + sparse.diags_array(primal), sparse.diags_array(-dual)
        self.whole = sparse.block_array([[top, self.jacobian.T], [self.jacobian, corner]])
        return self.system.factorize(*self.values, primal, dual)

    def solves(self):
        side = np.cos(np.arange(self.whole.shape[0]))
        return np.abs(self.whole @ self.system.solve(side) - side).max() < 1e-7

    @property
    def back_end(self):
        return type(self.system.factorization)


def network(generator, nodes=12, arcs=30):
    """Each flow is defined by two potentials, limited by an inequality, and in one balance."""
    near = np.arange(arcs) % nodes
    far = (near + generator.integers(1, nodes, arcs)) % nodes
    leaves, enters = np.eye(nodes)[near], np.eye(nodes)[far]
    slopes = leaves * generator.normal(size=(arcs, 1)) + enters * generator.normal(size=(arcs, 1))
    pairs = np.kron(np.eye(arcs // 2), [1.0, 2.0])
    jacobian = np.block(
        [
            [slopes, np.eye(arcs)],
            [np.zeros((arcs // 2, nodes)), pairs],
            [np.zeros((nodes // 2, nodes)), leaves.T[: nodes // 2]],
        ]
    )
    hessian = np.diag(generator.normal(size=nodes + arcs))
    hessian[:nodes, :nodes] += leaves.T @ enters + enters.T @ leaves
    return hessian, jacobian, np.repeat([0.0, 1.0, 0.0], [arcs, arcs // 2, nodes // 2])


def controlled(*sides):
    """The Jacobian of a state on a grid with these sides, with a control at each point."""
    lines = [sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)) for n in sides]
    laplacian = lines[0]
    for line in lines[1:]:
        laplacian = sparse.kronsum(laplacian, line, format="csr")
    return sparse.hstack([laplacian, -sparse.eye_array(laplacian.shape[0])])


@pytest.mark.parametrize("seed", range(8))
def test_condensing_keeps_the_inertia_and_needs_no_refinement(seed):
    generator = np.random.default_rng(seed)
    hessian, jacobian, dual = network(generator)
    blocks = Blocks(hessian, jacobian, CondensedLdl)
    for primal, elasticity in (5.0, 0.0), (0.0, 0.0), (-3.0, 2.0), (1.0, 1e-3):
        blocks.factorize(primal, dual + elasticity)
        factorization, whole = blocks.system.factorization, blocks.whole.toarray()
        values = whole[blocks.system.pattern.rows, blocks.system.pattern.columns]
        assert factorization.factorize(values) == (np.linalg.eigvalsh(whole) < 0).sum()
        expected = generator.normal(size=len(whole))
        assert factorization._solve(whole @ expected) == pytest.approx(expected, abs=1e-7)
    assert factorization.uses == 8
    assert len(factorization._rounds[-1].kept) == 12 + 6  # the potentials and the balances


def test_a_matrix_may_condense_to_nothing():
    blocks = Blocks(np.eye(4), np.hstack([np.eye(2), np.zeros((2, 2))]), CondensedLdl)
    assert blocks.factorize(dual=1.0) is Inertia.CORRECT
    assert blocks.solves()
    assert not len(blocks.system.factorization._rounds[-1].kept)


@pytest.mark.parametrize("left", [0.0, -1e-15])
def test_pivots_that_have_vanished_are_chosen_anew(left):
    blocks = Blocks(sparse.eye_array(72), controlled(6, 6), CondensedLdl)
    for _ in range(2):
        assert blocks.factorize() is Inertia.CORRECT
    first = blocks.system.factorization
    assert blocks.factorize(np.where(np.arange(72) < 18, left - 1, 0.0)) is Inertia.CORRECT
    assert blocks.solves()
    assert blocks.system.factorization is not first
    assert blocks.back_end is CondensedLdl


@pytest.mark.parametrize(
    ("sides", "back_end"), [((60, 60), CondensedLdl), ((3600,), StaticSparseLdl)]
)
def test_a_mesh_is_condensed_and_a_chain_is_not(sides, back_end):
    blocks = Blocks(sparse.eye_array(7200), controlled(*sides))
    assert blocks.factorize() is Inertia.CORRECT
    assert blocks.solves()
    assert blocks.back_end is back_end


def test_large_fronts_move_to_dense_kernels():
    hessian = controlled(13, 13, 13).tocsr()[:, : 13**3]
    blocks = Blocks(hessian, np.zeros((0, 13**3)))
    for back_end in StaticSparseLdl, CondensedLdl:
        assert blocks.factorize() is Inertia.CORRECT
        assert blocks.solves()
        assert blocks.back_end is back_end


def test_the_quick_factorization_returns_later_after_each_failure():
    blocks = Blocks(np.eye(2), np.ones((2, 2)), StaticSparseLdl)
    for rest in 4, 16:
        blocks.factorize()
        assert blocks.system.solve(np.array([0.0, 0.0, 1.0, 3.0])) is None
        used = []
        for _ in range(rest):
            assert blocks.factorize(dual=1.0) is Inertia.CORRECT
            used.append(blocks.back_end)
        assert used == [PivotedSparseLdl] * (rest - 1) + [StaticSparseLdl]


def test_a_quick_factorization_forgets_the_scales_of_earlier_matrices():
    hessian, jacobian, dual = network(np.random.default_rng(0))
    used, new = (Blocks(hessian, jacobian, StaticSparseLdl) for _ in range(2))
    used.factorize(1e9, dual)
    for blocks in used, new:
        blocks.factorize(9.0, dual)
    assert used.system.factorization._scale == pytest.approx(new.system.factorization._scale)


def test_a_condensed_solve_ends_where_an_uncondensed_one_does(monkeypatch):
    model = LARGE / "heat.yaml"
    plain = nlpsolve.solve(model, parameters={"N": 12})
    monkeypatch.setattr(KktSystem, "_quickest", lambda system: CondensedLdl)
    condensed = nlpsolve.solve(model, parameters={"N": 12})
    assert condensed.status == plain.status == "optimal"
    assert condensed.objective == pytest.approx(plain.objective, rel=1e-8)


def test_the_check_of_an_answer_takes_over_the_ordering_of_the_method(monkeypatch):
    made, make = [], qdldl.Solver
    monkeypatch.setattr(
        qdldl, "Solver", lambda *given, **named: made.append(1) or make(*given, **named)
    )
    result = nlpsolve.solve(LARGE / "chained.yaml", parameters={"N": 1000})
    assert result.status == "optimal"
    assert len(made) == 1


def test_an_ordering_is_passed_on_only_once_and_only_for_the_same_patterns():
    blocks = Blocks(sparse.eye_array(600), controlled(300))
    blocks.factorize()
    patterns, solver = blocks.system._blocks, blocks.system.factorization.solver
    blocks.system.pass_on_ordering()
    assert KktSystem(Pattern.empty(600), patterns[1]).factorization.solver is None
    blocks.system = KktSystem(*patterns)
    assert blocks.system.factorization.solver is solver
    assert KktSystem(*patterns).factorization.solver is None
    assert blocks.factorize(primal=3.0) is Inertia.CORRECT
    assert blocks.solves()


def test_eigenvalues_below_the_shifts_need_no_other_factorization():
    """The normal equations of a long chain have a few of them."""
    size = 3000
    blocks = Blocks(sparse.eye_array(size), controlled(size).tocsr()[:, :size], StaticSparseLdl)
    assert blocks.factorize(dual=1e-13) is Inertia.CORRECT
    side = blocks.whole @ np.append(np.zeros(size), np.sin(np.pi * np.arange(size) / size) ** 2)
    side[size:] += 1e-9
    assert np.abs(blocks.whole @ blocks.system.solve(side) - side).max() < 1e-9
    assert blocks.back_end is StaticSparseLdl


def test_fresh_pivots_are_not_blamed_for_a_singular_matrix():
    jacobian = controlled(6, 6).tocsr()
    blocks = Blocks(
        sparse.eye_array(72), sparse.vstack([jacobian, 0 * jacobian[[0]]]), CondensedLdl
    )
    assert blocks.factorize() is Inertia.SINGULAR
    assert blocks.back_end is CondensedLdl


def test_small_pivots_are_not_all_delayed_into_one_dense_front():
    """Every row has the last variable in it, and next to nothing else."""
    size = 4000
    chain = 1e-6 * sparse.diags_array([1.0, -1], offsets=[0, 1], shape=(size, size + 1))
    jacobian = sparse.hstack([chain, np.ones((size, 1))])
    blocks = Blocks(sparse.eye_array(size + 2), jacobian, CondensedLdl)
    assert blocks.factorize(dual=1e-12) is Inertia.CORRECT
    assert blocks.system.factorization._fronts._solver.factor_nnz < size**2 / 8


@pytest.mark.parametrize("width", [50, 2**53 // 64])
def test_scattered_entries_merge_whether_or_not_their_keys_can_be_packed(width):
    rows, columns = np.random.default_rng(0).integers(50, size=(2, 5000))
    pattern, slots = Pattern.merge(rows, columns, (50, width))
    assert (pattern.rows[slots] == rows).all()
    assert (pattern.columns[slots] == columns).all()
    assert (np.diff(pattern.rows * 50 + pattern.columns) > 0).all()
