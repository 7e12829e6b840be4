"""Separators that more than one problem can use. Each takes a point as an array and returns ``Rows``.

``network_design`` has the cuts for capacity that is bought, ``tours`` those for tours, trees and routes,
``perspective`` those for convex costs, and ``no_good`` those from a user's check. ``mipcallbacks.cuts``
offers them as plugins on a user's own variables.
"""
