"""What problems share, whatever they are about. In the order of a solve:

The problem as stated
    ``problem``            the base class, and what a subclass must supply
    ``read``               fields that several problems have: two-way links, and a scale on the demands
    ``admissible_paths``   the paths that a demand lists
    ``capacity_modules``   the equipment that an arc lists
Solving
    ``watch``              the clock, Ctrl-C and progress over a whole solve, and the way to the engine
    ``tuning``             SCIP's parameters for our masters
A block
    ``embedding``          a master inside the user's own model
    ``lookup``             an arc or a demand by its position, its ends or its id
    ``amounts``            demands and loads that are the user's variables or expressions
    ``chosen_amounts``     the values that they may take, and those that a saved answer lists
    ``user_rows``          what a problem's own method can take over from the user's rows
The answer
    ``solution_parts``     paths, routes, and a picture of capacities and loads
    ``verifying``          reading an answer that may be damaged, for a problem's ``verify``
    ``messages``           a long list of names, cut short
    ``far_apart_numbers``  a likely cause for a solve that ends without a proof
"""
