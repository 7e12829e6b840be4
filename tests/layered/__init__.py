"""Small models in each modelling layer, with the methods of those in ``tests.native``.

A module is named after its layer and has a ``Writer``. Beyond those methods, it has ``linear`` and ``pairs``
as in ``tests.native``, and ``limit(expression, upper)``.
"""
