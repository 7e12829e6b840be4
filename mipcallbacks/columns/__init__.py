"""Routing on paths at convex arc costs: the costs, the pricing, and the methods that share them."""
