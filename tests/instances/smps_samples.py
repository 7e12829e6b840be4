"""A small programme in SMPS format: buy x now at 1, or y later at 3, to meet a demand of 2 or 6.

Its optimum is 6 less the constant 1: x = 6.
"""

COR = """\
NAME buy
ROWS
 N cost
 L budget
 G demand
 E mix
COLUMNS
 x cost 1 budget 1
 x demand 1
 y cost 3 demand 1
 z mix 1
RHS rhs
 rhs budget 10 demand 4
 rhs cost 1 mix 1
RANGES
 rng mix -1
BOUNDS
 UP bnd y 8
ENDATA
"""
TIM = """\
TIME buy
PERIODS IMPLICIT
 x cost now
 y demand later
ENDATA
"""
INDEP = """\
INDEP DISCRETE
 rhs demand 2 later 0.5
 rhs demand 6 later 0.5
"""
OPTIMUM = 5


def stoch(sections):
    return f"STOCH buy\n{sections}ENDATA\n"


def written(folder, sections=INDEP, cor=COR, tim=TIM):
    """The core's path."""
    for ending, text in {"cor": cor, "tim": tim, "sto": stoch(sections)}.items():
        (folder / f"buy.{ending}").write_text(text)
    return folder / "buy.cor"
