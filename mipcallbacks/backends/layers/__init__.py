"""The modelling layers. Each module is named after its package, and is imported when that is first met.

It has a subclass of ``user_model.Layer`` under the name ``LAYER``, and the class of the package's models
under the name ``MODEL``. Nothing else has to know of it. A module with a longer name belongs to such a one.
"""
