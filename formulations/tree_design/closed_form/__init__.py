"""The methods of Benchakroun, Ferland and Gascon, "Benders decomposition for network design problems with
underlying tree structure". They are here to compare with; the default method is faster.
"""
