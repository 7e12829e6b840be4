import shutil

import pytest

import instances
import mipcallbacks as mc
from formulations import ConvexFlow


@pytest.fixture
def read(tmp_path):
    def changed(file, old, new):
        for name in ("city_net", "city_trips"):
            shutil.copy(instances.sample(name), tmp_path)
        path = tmp_path / f"{file}.tntp"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))
        return instances.read(tmp_path / "city_net.tntp")

    return changed


@pytest.mark.parametrize(("name", "value"), [("SiouxFalls", 4231335.287), ("Anaheim", 1286032.171)])
def test_published_equilibria(public_data, name, value):
    solution = ConvexFlow(instances.read(public_data("tntp") / f"{name}_net.tntp")).solve(gap=1e-9)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(value, abs=0.01))


def test_used_paths_take_equally_long_and_pass_no_zone():
    network = instances.read(instances.sample("city_net"))
    solution = ConvexFlow(network).solve(gap=1e-10)
    times = [
        link.values["cost"] * (1 + 0.15 * (arc.load / arc.capacity) ** 4)
        for link, arc in zip(network.arcs, solution.arcs, strict=True)
    ]
    assert max(len(route.paths) for route in solution.demands) > 1
    for route in solution.demands:
        durations = [sum(times[arc] for arc in path.arcs) for path in route.paths]
        assert max(durations) == pytest.approx(min(durations), rel=1e-4)
        assert all(min(path.nodes[1:-1]) >= 4 for path in route.paths)


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("city_net", "LINKS> 14", "LINKS> 15", "promises 15 links, but has 14"),
        ("city_net", "1\t4\t900", "1\t9\t900", r"line 8: the head must be a node from 1 to 7"),
        ("city_net", "1\t4\t900", "1\t4\t9,5", "write decimals with a point"),
        ("city_net", "1\t4\t900", "1\t4\t0", "capacity must be positive"),
        ("city_trips", "2 : 700.0;", "2 : 700.0", r"city_trips.tntp, line 6: expected 'Origin N'"),
        ("city_trips", "2 : 700.0;", "", "the trips add up to"),
    ],
)
def test_a_damaged_file(read, file, old, new, words):
    with pytest.raises(mc.InputError, match=words):
        read(file, old, new)


def test_the_trips_must_lie_beside_the_network(tmp_path):
    with pytest.raises(mc.InputError, match="give the '_net' file"):
        instances.read(instances.sample("city_trips"))
    path = shutil.copy(instances.sample("city_net"), tmp_path / "roads.txt")
    with pytest.raises(mc.InputError, match="--set trips=FILE"):
        instances.read(path)
    assert len(instances.read(path, trips=instances.sample("city_trips")).demands) == 4
