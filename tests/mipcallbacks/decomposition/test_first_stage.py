"""The first stage is found from the matrix alone."""

import numpy as np
import pytest

import instances
from mipcallbacks.core.model import MatrixModel
from mipcallbacks.core.rows import Rows
from mipcallbacks.decomposition.partition.first_stage import find_first_stage

from .models import random_location

SMPS = ["airl", "chem", "dcap233_200", "env1200", "fxm2_16", "semi2", "sizes10", "smkp_1", "sslp_15_45_10"]


def found_when_shuffled(model):
    rng = np.random.default_rng(0)
    order = rng.permutation(model.width)
    place = np.argsort(order)
    rows = model.rows.take(rng.permutation(len(model.rows))).on(place)
    arrays = (each[order] for each in (model.lower, model.upper, model.integer, model.cost))
    found = find_first_stage(MatrixModel(*arrays, rows))
    return None if found is None else found[place].nonzero()[0].tolist()


def of_matrix(dense):
    zeros = np.zeros(dense.shape[1])
    return MatrixModel(zeros, zeros + 1, zeros > 0, zeros, Rows.from_dense(dense, np.zeros(len(dense))))


@pytest.mark.parametrize("room", [None, 2])
def test_the_sites_of_a_location_model(room):
    shape = random_location(6, 20, room=room)
    dense = np.array([[terms.get(j, 0.0) for j in range(len(shape.cost))] for terms, _, _ in shape.rows])
    assert found_when_shuffled(of_matrix(dense)) == shape.master


def test_a_first_stage_with_fewer_rows_than_the_second():
    rng = np.random.default_rng(1)
    recourse, technology = rng.integers(1, 9, (8, 30)), np.eye(8)[:, :5]
    dense = np.c_[np.tile(technology, (3, 1)), np.kron(np.eye(3), recourse)]
    assert found_when_shuffled(of_matrix(dense)) == list(range(5))


def test_models_without_one():
    rng = np.random.default_rng(2)
    assert find_first_stage(of_matrix(rng.random((20, 40)))) is None
    assert find_first_stage(of_matrix(rng.random((60, 120)) * (rng.random((60, 120)) < 0.1))) is None
    assert find_first_stage(of_matrix(np.zeros((0, 3)))) is None
    assert find_first_stage(of_matrix(np.ones((1, 1)))) is None


@pytest.mark.parametrize("name", SMPS)
def test_extensive_forms(public_data, name):
    stages = instances.read(public_data("smps") / f"{name}.cor.gz").model
    assert found_when_shuffled(stages.extensive_form()) == list(range(stages.first_width))


@pytest.mark.parametrize("name", ["ac-dc-meshed", "storage-hvdc"])
def test_the_capacities_of_an_energy_model(public_data, name):
    model = instances.read(public_data("energy") / f"pypsa_{name}.mps.gz").model
    assert found_when_shuffled(model) == [j for j, each in enumerate(model.names) if each.startswith("F_")]
