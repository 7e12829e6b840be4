"""PuLP problems of 100,000 variables."""

import pulp

WIDTH = 100_000


def _start():
    problem = pulp.LpProblem("shape")
    x = problem.add_variable_matrix("x", range(WIDTH), 0, 10, pulp.LpInteger)
    problem += pulp.LpAffineExpression((each, 1 + j % 7) for j, each in enumerate(x))
    return problem, x


def long_rows():
    problem, x = _start()
    for i in range(5):
        problem += pulp.LpAffineExpression((each, 1 + (i + j) % 5) for j, each in enumerate(x)) >= 1000
    return problem


def short_rows():
    problem, x = _start()
    for j in range(WIDTH):
        problem += x[j] + 2 * x[j - 1] - x[j * 7919 % WIDTH] >= 1
    return problem


def named_components():
    problem, x = _start()
    for j in range(0, WIDTH, 2):
        problem += x[j] <= 5 * x[j + 1], f"link_{j}"
        problem += x[j] >= 1, f"demand_{j}"
    return problem


SHAPES = {
    "few long rows": long_rows,
    "many short rows": short_rows,
    "many small components": named_components,
}


def write_lp(model, path):
    model.writeLP(str(path))
