"""A user's rows and objective on a block's expressions, in any API."""

from collections import Counter

from tests.native import pairs


def added_up(api, parts, own=()):
    """Pairs of an expression and its factor, and of a variable and its coefficient: terms and a constant."""
    terms, constant = list(own), 0.0
    for expression, factor in parts:
        more, offset = pairs(api, expression)
        terms += [(variable, factor * value) for variable, value in more]
        constant += factor * offset
    if api == "cplex":  # which refuses a variable that comes twice
        sums = Counter()
        for variable, value in terms:
            sums[variable] += value
        terms = list(sums.items())
    return [(variable, float(value)) for variable, value in terms], float(constant)


def add_row(user, api, parts, own, upper):
    terms, constant = added_up(api, parts, own)
    user.row(terms, upper=float(upper - constant))


def set_objective(user, api, parts, own, maximise):
    """To minimise the sum, or to maximise its negative."""
    sign = -1 if maximise else 1
    terms, constant = added_up(api, parts, own)
    user.objective([(variable, sign * value) for variable, value in terms], sign * constant, maximise)
