"""Unsplittable flow and delay-constrained routing.

A case's rows are written once, over named sums, and then given to the block and to the compact model.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial, reduce

import numpy as np
from harness import Page, data_folder
from unsplittable import network

import instances
from formulations import DelayRouting, UnsplittableFlow
from formulations.common.embedding import CONSTANTS, binaries
from formulations.delay_routing.incumbent import DelayIncumbent
from formulations.delay_routing.layout import FlowSpec
from formulations.delay_routing.master import DelayMaster
from formulations.routing.layout import lay_out
from formulations.unsplittable.domain import ArcDomain
from formulations.unsplittable.heuristics.incumbent import UnsplittableIncumbent
from formulations.unsplittable.layout import UnsplittableData
from formulations.unsplittable.master.columns import MasterColumns
from formulations.unsplittable.master.compact import UnsplittableCompact
from mipcallbacks.core.model import Extras, MatrixModel, QuadraticRow
from mipcallbacks.core.rows import Rows
from mipcallbacks.toolkit import Context, SolveState

from .common import UserModel, beside_compact, beside_solve

UNSPLITTABLE = [
    ("pdh", "quadratic"),
    ("di-yuan", "quadratic"),
    ("polska", "kleinrock"),
    ("nobel-us", "quadratic"),
    ("nobel-germany", "kleinrock"),
    ("abilene", "quadratic"),
]
DELAY = [
    ("sndlib", "polska.txt", 10),
    ("zoo", "Pern.gml", 30),
    ("zoo", "Cogentco.gml", 10),
    ("zoo", "Colt.gml", 60),
]


@dataclass
class Case:
    """A sum has factors for ``("uses", demand, arc)``, ``("load", arc)``, ``("open", arc)``, ``("cost",)``.

    The rejection is the arc after the last. Each ``open`` is a binary of the user's.
    """

    rows: list[tuple[dict, float]]
    """Sums with their upper sides."""
    objective: dict = field(default_factory=lambda: {("cost",): 1.0})

    @property
    def opened(self) -> list[tuple]:
        return sorted({key for terms, _ in self.rows for key in terms if key[0] == "open"})


def build(problem, arcs: int, case: Case, model: UserModel):
    block = problem.add_to(model.native, objective=False, loads=True)
    opened = {key: model.variable(upper=1, integer=True) for key in case.opened}

    def expression(key: tuple):
        if key[0] == "uses":
            return block.uses(*key[1:]) if key[2] < arcs else block.rejected(key[1])
        return block.load[key[1]] if key[0] == "load" else opened.get(key, block.cost)

    for terms, side in case.rows:
        model.add(model.sum(factor * expression(key) for key, factor in terms.items()) <= side)
    objective = model.sum(factor * expression(key) for key, factor in case.objective.items())
    (model.native.setObjective if model.solver == "scip" else model.native.minimize)(objective)
    return block


def with_case(model: MatrixModel, columns: dict, case: Case) -> MatrixModel:
    """``columns`` maps each key to pairs of a column and its coefficient. A key that it lacks is 0."""
    columns = columns | {key: [(model.width + k, 1.0)] for k, key in enumerate(case.opened)}
    model = model.beside(binaries(len(case.opened)))

    def dense(terms: dict) -> np.ndarray:
        vector = terms.get(("cost",), 0.0) * model.cost
        for key, factor in terms.items():
            for column, value in columns.get(key, ()):
                vector[column] += factor * value
        return vector

    rows, others = [model.rows], list(model.extras.constraints)
    for terms, side in case.rows:
        vector, side = dense(terms), side - terms.get(("cost",), 0.0) * model.offset
        if ("cost",) in terms and model.extras.objective:
            index = vector.nonzero()[0]
            others.append(
                QuadraticRow(model.extras.objective, index.tolist(), vector[index].tolist(), "L", side)
            )
        else:
            rows.append(Rows.from_dense(-vector[None], np.array([-side])))
    has_cost = ("cost",) in case.objective
    extras = Extras(model.extras.objective * has_cost, others)
    offset = model.offset * has_cost
    return replace(model, cost=dense(case.objective), offset=offset, rows=Rows.stack(rows), extras=extras)


def binding_cases(
    routes: list[tuple[int, ...]], load: np.ndarray, tails: list, sources: list
) -> dict[str, Case]:
    """Each rules out the optimum, which has these routes and loads."""
    each, arcs = range(len(routes)), range(len(load))
    first, second = np.argsort(-load, kind="stable")[:2].tolist()
    others = {k: [a for a in arcs if tails[a] == sources[k] and a not in routes[k]] for k in each}
    forced = [(k, own[0]) for k, own in others.items() if own][:2]
    busiest = [a for a, _ in Counter(a for route in routes for a in route).most_common(3)]
    count = sum(a in route for a in busiest for route in routes)
    used = sorted({a for route in routes for a in route})
    opening = [({("uses", k, a): 1.0 for k in each} | {("open", a): -len(routes)}, 0.0) for a in arcs]
    return {
        "forbidden arc": Case([({("uses", k, first): 1.0 for k in each}, 0.0)]),
        "forced arcs": Case([({("uses", k, a): -1.0}, -1.0) for k, a in forced]),
        "limits on loads": Case([({("load", a): 1.0}, 0.7 * load[a]) for a in (first, second)]),
        "limit on uses": Case([({("uses", k, a): 1.0 for k in each for a in busiest}, count - 2.0)]),
        "limit on arcs": Case([*opening, ({("open", a): 1.0 for a in arcs}, len(used) - 2.0)]),
    }


def unsplittable(name: str, cost: str, demands: int | None = None, **fields) -> UnsplittableFlow:
    """With ``demands``, only so many of the largest, and capacities to match."""
    read = network(name, cost)
    if demands is not None:
        largest = sorted(read.demands, key=lambda each: -each.number("amount"))[:demands]
        fields |= {"demands": [dict(each.values) for each in largest], "headroom": 2.5}
    return UnsplittableFlow(read, **fields)


def unsplittable_compact(problem: UnsplittableFlow) -> tuple[MatrixModel, dict]:
    domain = ArcDomain.full(UnsplittableData(lay_out(problem._statement).traffic))
    incumbent = UnsplittableIncumbent(domain.data, SolveState(Context()))
    incumbent.construct(domain)
    compact = UnsplittableCompact(domain, units := MasterColumns.scaled_to(incumbent))
    choices, arcs = compact.master.choices, domain.data.arcs
    uses = enumerate(zip(choices.demand.tolist(), choices.arcs.tolist(), strict=True), units.first_choice)
    loads = {("load", a): [(arcs + a, units.load_units[a])] for a in range(arcs)}
    fixed = {
        ("uses", k, a): [(compact.model.width + 1, 1.0)]
        for k, a in np.argwhere(compact.master.fixed_uses).tolist()
    }
    return compact.model.beside(CONSTANTS), loads | fixed | {
        ("uses", k, a): [(column, 1.0)] for column, (k, a) in uses
    }


def unsplittable_cases(name: str, cost: str, demands: int) -> dict:
    problem = unsplittable(name, cost, demands)
    best, statement = problem.solve(), problem._statement
    routes = [each.paths[0].arcs if each.paths else () for each in best.demands]
    load, arcs = np.array([arc.load for arc in best.arcs]), len(best.arcs)
    cases = {
        key: (problem, case)
        for key, case in binding_cases(routes, load, statement.tail, statement.source).items()
    }
    lost = {("uses", k, arcs): amount for k, amount in enumerate(statement.amount.tolist())}
    free = unsplittable(name, cost, demands, rejection_cost=0)
    cases["budget"] = free, Case([({("cost",): 1.0}, 0.6 * best.routing_cost)], lost)
    return {
        f"{name}, {cost}, {key}": (
            partial(build, own, arcs, case),
            with_case(*unsplittable_compact(own), case),
        )
        for key, (own, case) in cases.items()
    }


def delay(folder: str, file: str, flows: int, seed: int = 0, leeway: float = 1.0) -> DelayRouting:
    """``leeway`` is a factor on the deadlines. As they are drawn, most leave a flow no second path."""
    drawn = instances.generate("delay-routing", topology=data_folder(folder) / file, flows=flows, seed=seed)
    demands = [{**each.values, "deadline": leeway * each.number("deadline")} for each in drawn.demands]
    return DelayRouting(drawn, demands=demands)


def delay_compact(problem: DelayRouting) -> tuple[MatrixModel, dict]:
    """Each flow's cone model, on the arcs on which its deadline can be kept."""
    state, models, columns, first = SolveState(Context()), [], {}, 0
    for k, demand in enumerate(problem._statement.demands):
        flow = FlowSpec.of(demand, problem._statement.mtu)
        incumbent = DelayIncumbent(problem._layout, flow, 0.0, state.control, state.statistics)
        layout = incumbent.admissible_arcs()
        master = DelayMaster(layout, flow, float(np.sqrt(np.prod(incumbent.least_rate_range(layout)))))
        for own, arc in enumerate(layout.arcs["position"].tolist()):
            columns["uses", k, arc] = [(first + own, 1.0)]
            columns.setdefault(("load", arc), []).append((first + master.rate[own], master.unit))
        models.append(master.cone_model())
        first += models[-1].width
    return reduce(MatrixModel.beside, models), columns


def delay_cases(folder: str, file: str, flows: int, seed: int) -> dict:
    problem = delay(folder, file, flows, seed, leeway=1.6)
    best, statement = problem.solve(), problem._statement
    load = np.zeros(len(statement.tail))
    for flow in best.demands:
        load[list(flow.arcs)] += flow.rates
    routes, sources = [flow.arcs for flow in best.demands], [each.source for each in statement.demands]
    cases = binding_cases(routes, load, statement.tail, sources)
    hops = {("uses", k, a): 1.0 for k in range(flows) for a in range(len(load))}
    cases["budget"] = Case([({("cost",): 1.0}, 1.05 * best.objective)], hops)
    return {
        f"{file.partition('.')[0]}, {key}": (
            partial(build, problem, len(load), case),
            with_case(*delay_compact(problem), case),
        )
        for key, case in cases.items()
    }


def unsplittable_flow(page: Page) -> None:
    beside_solve(
        page,
        "Unsplittable flow",
        {f"{name}, {cost}": unsplittable(name, cost) for name, cost in UNSPLITTABLE},
    )


def delay_routing(page: Page) -> None:
    problems = {
        f"{file.partition('.')[0]}, {flows} flows": delay(folder, file, flows)
        for folder, file, flows in DELAY
    }
    beside_solve(page, "Delay routing", problems)


def unsplittable_under_rows(page: Page) -> None:
    beside_compact(
        page, "Unsplittable flow under binding rows", unsplittable_cases("nobel-us", "quadratic", 15)
    )


def delay_under_rows(page: Page) -> None:
    beside_compact(page, "Delay routing under binding rows", delay_cases("sndlib", "polska.txt", 5, 4))


PARTS = [unsplittable_flow, delay_routing, unsplittable_under_rows, delay_under_rows]
