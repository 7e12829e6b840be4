"""Capacity expansion in PyPSA by Benders decomposition: capacities in the master, an LP for each hour."""

import numpy as np
import pandas as pd
import pypsa

import mipcallbacks as mc

HOURS = pd.date_range("2030-06-01", periods=12, freq="2h")
PEAK_LOAD = {"north": 400, "east": 900, "south": 1300}  # MW
DAYLIGHT = np.sin(np.pi * (HOURS.hour.to_numpy() - 6) / 12).clip(min=0)
WIND = [0.7, 0.8, 0.6, 0.4, 0.2, 0.1, 0.1, 0.3, 0.5, 0.2, 0.6, 0.9]


def network():
    n = pypsa.Network(snapshots=HOURS)
    n.snapshot_weightings["objective"] = 8760 / len(HOURS)
    n.add("Carrier", ["AC", "wind", "solar", "gas", "shedding"])
    for bus, peak in PEAK_LOAD.items():
        n.add("Bus", bus, v_nom=380, carrier="AC")
        n.add("Load", bus, bus=bus, p_set=peak * (0.6 + 0.4 * DAYLIGHT))
        n.add("Generator", f"shed {bus}", bus=bus, carrier="shedding", p_nom=peak, marginal_cost=1e4)
    plants = {
        "wind": {"bus": "north", "capital_cost": 1.4e5, "p_max_pu": WIND},
        "solar": {"bus": "south", "capital_cost": 1e5, "p_max_pu": DAYLIGHT},
        "gas": {"bus": "east", "capital_cost": 1.2e5, "marginal_cost": 90, "p_nom_mod": 250},  # whole units
    }
    for name, data in plants.items():
        n.add("Generator", name, carrier=name, p_nom_extendable=True, **data)
    for one, other in [("north", "east"), ("east", "south"), ("south", "north")]:
        line = {"x": 20, "r": 2, "s_nom": 300, "s_nom_min": 300, "capital_cost": 4e4, "carrier": "AC"}
        n.add("Line", f"{one}-{other}", bus0=one, bus1=other, s_nom_extendable=True, **line)
    return n


if __name__ == "__main__":
    n = network()
    model = n.optimize.create_model(include_objective_constant=True)
    result = mc.benders(
        model, master=[model["Generator-p_nom"], model["Generator-n_mod"], model["Line-s_nom"]]
    )
    n.optimize.assign_solution()
    n.optimize.post_processing()

    print(f"{result.status}: {n.objective / 1e6:.1f} million a year, with {result.blocks} subproblems")
    print(n.generators.p_nom_opt[n.generators.p_nom_extendable].round())
    print(n.statistics()[["Optimal Capacity", "Supply"]].round())
