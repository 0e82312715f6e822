"""The equations against those printed in the paper, and against SymPy's own algebra."""

import sympy

import sidi
from sidi import to_sympy
from tests.models import case, paper
from tests.symbolic.answers.test_verdicts import K

PHI = [
    "lambda2*lambda3*(1 - (1 - p21)*(1 - p31))",
    "lambda1*lambda3*(1 - (1 - p12)*p31)",
    "lambda1*lambda2*(1 - p12*p21)",
]
C = [
    "v1 + v2 + v3",
    "v1*v2 + v2*v3 + v3*v1",
    "v1*v2*v3",
    "lambda1 + lambda2 + lambda3",
    "lambda1*(v2 + v3) + lambda2*(v1 + v3) + lambda3*(v1 + v2)",
    "lambda1*v2*v3 + lambda2*v1*v3 + lambda3*v1*v2",
    " + ".join(PHI),
    " + ".join(f"{phi}*v{k}" for k, phi in enumerate(PHI, 1)),
    "a1*(v1 - v3) + a2*(v2 - v3) + v3",
    "a1",
    "a2",
    "1 - a1 - a2",
    "-lambda1*a1 + lambda2*p21*a2 + lambda3*p31*(1 - a1 - a2)",
    "lambda1*p12*a1 - lambda2*a2 + lambda3*(1 - p31)*(1 - a1 - a2)",
    "lambda1*(1 - p12)*a1 + lambda2*(1 - p21)*a2 - lambda3*(1 - a1 - a2)",
]


def same(texts, others):
    return all(
        sympy.expand(to_sympy(a) - to_sympy(b)) == 0 for a, b in zip(texts, others, strict=True)
    )


def test_c1_to_c8():
    (equation,) = sidi.io_equations(case("three_state")).found.equations
    assert [(t.name, t.x, t.t) for t in equation.terms] == [
        (f"c{k}", *orders)
        for k, orders in enumerate(
            [(1, 2), (2, 1), (3, 0), (0, 2), (1, 1), (2, 0), (0, 1), (1, 0)], 1
        )
    ]
    assert same([term.coefficient for term in equation.terms], C[:8])
    assert " ".join(t.value for t in equation.terms) == "5 -300 0 9/5 -7/2 -90 1441/2000 39/100"


def test_c9_to_c15_and_the_exact_coefficients():
    found = sidi.taylor_ic(case("three_state"), order=3)
    assert [c.name for c in found.coefficients] == [f"c{k}" for k in range(9, 16)]
    assert same([c.expression for c in found.coefficients], C[8:])
    assert [c.verdict for c in found.coefficients] == [
        "global",
        *["global_up_to_relabelling"] * 3,
        *["local"] * 3,
    ]
    exact = {(c.t, c.x): c for c in found.exact}
    flux = " + ".join(f"v{k}*({c})" for k, c in enumerate(C[12:], 1))
    assert same([exact[2, 1].expression], [f"-({flux})"])
    assert [key for key, c in exact.items() if c.independent] == [(1, 1), (2, 1), (2, 2)]


def test_in_equilibrium_c9_adds_nothing():
    c9 = sidi.taylor_ic(case("stationary_start")).coefficients[0]
    assert not c9.adds
    assert sympy.cancel(to_sympy(c9.expression) - to_sympy(C[7]) / to_sympy(C[6])) == 0


def test_the_cell_cycle_equation_of_browning_et_al():
    (equation,) = sidi.io_equations(case("cell_cycle")).found.equations
    wanted = {
        (0, 1): "k1 + k2",
        (0, 0): "-k1*k2",
        (2, 0): "-(D2*k1 + D1*k2)",
        (2, 1): "-(D1 + D2)",
        (4, 0): "D1*D2",
    }
    assert {(t.x, t.t) for t in equation.terms} == set(wanted)
    assert same([t.coefficient for t in equation.terms], [wanted[t.x, t.t] for t in equation.terms])


def test_the_dwell_time_equation_of_the_supplement():
    hidden, _ = sidi.io_equations(case("equal_velocities"), data="trajectories").found.equations
    named = {t.name: t.coefficient for t in hidden.terms} | {
        v.name: v.expression for v in hidden.initial
    }
    assert same([named[f"k{k}"] for k in range(1, 5)], K)


def test_the_equations_of_two_outputs_annihilate_the_rows():
    found = case(paper(more="observe: {y: [1], w: {2: 1, 3: 2}}"))
    z, values = sympy.Symbol("z"), found.model.at(found.values).operator
    matrix = sum(
        (
            sympy.Matrix([[sympy.Rational(str(x)) for x in row] for row in m]) * z**k
            for k, m in enumerate(values)
        ),
        sympy.zeros(3),
    )
    rows = {"y": sympy.Matrix([[1, 0, 0]]), "w": sympy.Matrix([[0, 1, 2]])}
    result = sidi.io_equations(found).found
    assert [equation.t for equation in result.coupled] == [2, 1]
    for equation in (*result.equations, *result.coupled):
        total = rows[equation.output] * matrix**equation.t * z**equation.x
        for term in equation.terms:
            total += sympy.Rational(term.value) * rows[term.output] * matrix**term.t * z**term.x
        assert total.expand().is_zero_matrix
