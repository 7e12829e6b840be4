"""The columns that all masters share, and the models that go to a MIP solver."""
