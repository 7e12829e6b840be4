"""The public models by name, each as one ``MatrixModel``."""

import gzip
from pathlib import Path

import numpy as np
from harness import data_folder

import instances
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.core.two_stage import TwoStageModel

INF = np.inf
MIPLIB = (
    "bell5",
    "blend2",
    "dcmulti",
    "egout",
    "fixnet6",
    "gesa2",
    "khb05250",
    "modglob",
    "pp08a",
    "rentacar",
)
SMPS = (
    "4node1024",
    "airl",
    "chem",
    "dcap233_200",
    "env1200",
    "fxm2_16",
    "semi2",
    "sizes10",
    "smkp_1",
    "sslp_5_25_50",
    "sslp_10_50_100",
    "sslp_15_45_10",
    "storm125",
)
ENERGY = ("ac-dc-meshed", "model-energy", "stochastic-network", "storage-hvdc")
LOCATION = ("capa", "capa-8000", "ga250a-1")
"""capa has no capacities, and capa-8000 that one at every site."""
CANAD = tuple(f"r{size:02}.{costs}" for size in range(1, 19) for costs in range(1, 10))


def load(name: str) -> MatrixModel:
    """A stochastic programme comes as its extensive form."""
    if name in SMPS:
        return two_stage(name).extensive_form()
    if name in MIPLIB:
        return instances.read(data_folder("miplib3") / f"{name}.mps.gz").model
    if name in ENERGY:
        return instances.read(data_folder("energy") / f"pypsa_{name}.mps.gz").model
    if name in CANAD:
        return _network_design(data_folder("canad") / "R" / f"{name}.dow")
    if name == "ga250a-1":
        return _koerkel_ghosh(data_folder("location") / f"{name}.gz")
    return _or_library(data_folder("location") / "capa.txt.gz", {"capa": None, "capa-8000": 8000.0}[name])


def two_stage(name: str, **settings: object) -> TwoStageModel:
    return instances.read(data_folder("smps") / f"{name}.cor.gz", **settings).model


def _or_library(path: Path, capacity: float | None) -> MatrixModel:
    """The file has the word "capacity" in place of each site's."""
    sites, clients, *numbers = [float(word) for word in _words(path) if word != "capacity"]
    of_clients = np.reshape(numbers[int(sites) :], (int(clients), -1))
    return _location(np.array(numbers[: int(sites)]), of_clients[:, 1:].T, of_clients[:, 0], capacity)


def _koerkel_ghosh(path: Path) -> MatrixModel:
    sites, clients, _, *numbers = map(float, _words(path)[2:])
    of_sites = np.reshape(numbers, (int(sites), -1))
    return _location(of_sites[:, 1], of_sites[:, 2:], np.ones(int(clients)), None)


def _words(path: Path) -> list[str]:
    return gzip.decompress(path.read_bytes()).decode().split()


def _location(
    fixed_cost: np.ndarray, cost: np.ndarray, demand: np.ndarray, capacity: float | None
) -> MatrixModel:
    """The strong formulation. ``cost[site, client]`` serves the client whole."""
    sites, clients = cost.shape
    site, client = np.indices(cost.shape).reshape(2, -1)
    opened, pair = np.arange(sites), np.arange(cost.size)
    share = sites + pair
    rows = [
        Rows.from_terms(1, 1, clients, (client, share, 1)),
        Rows.from_terms(-INF, 0, len(pair), (pair, share, 1), (pair, site, -1)),
    ]
    if capacity is not None:
        rows += [
            Rows.from_terms(-INF, 0, sites, (site, share, demand[client]), (opened, opened, -capacity)),
            Rows.from_terms(demand.sum(), INF, 1, (0, opened, capacity)),
        ]
    return _with_binaries_first(fixed_cost, cost, rows)


def _network_design(path: Path) -> MatrixModel:
    """The strong formulation, with a flow for each commodity and flow <= min(demand, capacity) * open."""
    lines = [line.split() for line in path.read_text().splitlines()[1:] if line.strip()]
    nodes, arcs, commodities = map(int, lines[0])
    tail, head, unit_cost, capacity, fixed_cost = np.array([line[:5] for line in lines[1 : 1 + arcs]], int).T
    source, target, demand = np.array(lines[1 + arcs :], int).T
    supply = np.zeros((commodities, nodes))
    supply[np.arange(commodities), source - 1], supply[np.arange(commodities), target - 1] = demand, -demand
    commodity, arc = np.indices((commodities, arcs)).reshape(2, -1)
    opened, pair = np.arange(arcs), np.arange(commodities * arcs)
    flow, first = arcs + pair, nodes * commodity - 1
    leaving, entering = (first + tail[arc], flow, 1), (first + head[arc], flow, -1)
    most = np.minimum(demand[commodity], capacity[arc])
    rows = [
        Rows.from_terms(supply.ravel(), supply.ravel(), supply.size, leaving, entering),
        Rows.from_terms(-INF, 0, arcs, (arc, flow, 1), (opened, opened, -capacity)),
        Rows.from_terms(-INF, 0, len(pair), (pair, flow, 1), (pair, arc, -most)),
    ]
    return _with_binaries_first(fixed_cost, unit_cost[arc], rows)


def _with_binaries_first(fixed_cost: np.ndarray, unit_cost: np.ndarray, rows: list[Rows]) -> MatrixModel:
    cost = np.r_[fixed_cost, unit_cost.ravel()].astype(float)
    integer = np.arange(len(cost)) < len(fixed_cost)
    return MatrixModel(np.zeros(len(cost)), np.where(integer, 1.0, INF), integer, cost, Rows.stack(rows))
