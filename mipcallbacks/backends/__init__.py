"""One adapter for each solver. No other part of the project imports a solver.

``base`` says what a MIP backend does, and ``catalogue`` which ones are installed and licensed. In the folder
of each, ``backend.py`` has ``optimize`` and the callback, ``model.py`` builds and edits a model, and
``reading.py`` turns one into arrays. HiGHS and Clarabel solve the project's own LPs and convex programmes.
``dask_client`` is the adapter to a Dask cluster, for Benders subproblems and for campaigns.
"""
