"""A small file in each format and for each problem, with the settings that it needs."""

import instances
from tests import SAVED

_ARC = (
    '<link id="L"><source>a</source><target>b</target><additionalModules>\n<addModule><capacity>4</capacity>'
)
_TEXTS = {
    "arcs.csv": ("Tail;Head;Fixed cost;loss\na;b;1,5;2\nb;c;2;\n", {"problem": "tree-design", "root": "a"}),
    "canad.dow": ("MULTIGEN.DAT:\n 3 2 1\n 1 3 2 9 1 1 2\n 3 2 2 9 1 1 3\n 1 2 5\n", {}),
    "zoo.gml": (
        'graph [\n node [ id 0 label "A" Longitude 1.5 Latitude 2 ]\n node [ id 1 ]\n'
        " edge [ source 0 target 1 ]\n]\n",
        {"problem": "delay-routing", "flows": 2},
    ),
    "net.graphml": (
        '<graphml>\n<key id="c" for="edge" attr.name="fixed_cost" attr.type="double"/>\n'
        '<graph>\n<node id="a"/>\n'
        '<node id="b"/>\n<edge source="a" target="b"><data key="c">2.5</data></edge>\n</graph>\n</graphml>\n',
        {"problem": "tree-design", "root": "a"},
    ),
    "sndlib.xml": (
        '<network>\n<networkStructure>\n<nodes><node id="a"/><node id="b"/></nodes>\n<links>\n'
        f"{_ARC}<cost>3</cost></addModule></additionalModules></link>\n</links></networkStructure>\n"
        '<demands><demand id="D"><source>a</source><target>b</target><demandValue>5</demandValue>\n'
        '<admissiblePaths><admissiblePath id="P"><linkId>L</linkId></admissiblePath></admissiblePaths>\n'
        "</demand></demands></network>\n",
        {"model": "D-B-M-Y-C-E-Y-N"},
    ),
}
_FILES = {
    **{
        path: {}
        for path in sorted(SAVED.iterdir())
        if "solution" not in path.name and path.suffix != ".jsonl"
    },
    instances.sample("ring"): {},
    instances.sample("terminals"): {"capacity": 3},
    instances.sample("city_net"): {"trips": str(instances.sample("city_trips"))},
}
SAMPLES = _TEXTS | {
    path.name: (path.read_text(encoding="utf-8"), settings) for path, settings in _FILES.items()
}
