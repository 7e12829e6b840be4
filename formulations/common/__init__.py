"""What problems share, whatever they are about. In the order of a solve:

The problem as stated
    ``problem``            the base class, and what a subclass must supply
    ``read``               fields that several problems have: two-way links, and a scale on the demands
    ``admissible_paths``   the paths that a demand lists
    ``capacity_modules``   the equipment that an arc lists
Solving
    ``watch``              the clock, Ctrl-C and progress over a whole solve, and the way to the engine
    ``tuning``             SCIP's parameters for our masters
    ``embedding``          a master inside the user's own model, for a block
The answer
    ``solution_parts``     paths, routes, and a picture of capacities and loads
    ``verifying``          reading an answer that may be damaged, for a problem's ``verify``
    ``messages``           a long list of names, cut short
    ``far_apart_numbers``  a likely cause for a solve that ends without a proof
"""
