"""Cuts on node sets for tours, trees and vehicle routes. A point has a value for each arc."""
