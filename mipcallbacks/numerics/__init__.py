"""The numerical layer, which gives a solver a model in numbers that it can resolve. See docs/numbers.md.

Start at ``conditioning``. It takes units from ``column_units``, ``row_units`` and ``objective``, removes big
Ms with ``tightening``, measures what is left with ``spans``, and is corrected during a solve by ``feedback``.
"""
