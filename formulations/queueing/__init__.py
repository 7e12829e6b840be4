"""Splittable routing at the least queueing delay."""
