"""SCIP's parameters that several problems' masters share."""

OUR_CUTS_ONLY = {"heuristics": "off", "separating": "off", "presolving/maxrestarts": 0}
"""For a master on which SCIP's own heuristics, cuts and restarts cost more than they find."""
LIGHT_STRONG_BRANCHING = {
    "branching/relpscost/maxreliable": 1,
    "branching/relpscost/inititer": 60,
    "branching/relpscost/initcand": 12,
    "branching/relpscost/maxlookahead": 4,
    "branching/relpscost/maxproprounds": 0,
}
"""Where cuts make the LP dense, full strong branching costs more than it saves."""
