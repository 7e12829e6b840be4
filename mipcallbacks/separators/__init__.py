"""Cuts that more than one problem can use."""
