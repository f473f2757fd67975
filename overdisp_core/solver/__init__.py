"""Newton's method, the search for the highest maximum, and the finish of a fit.

It knows no method: it is given a criterion to climb, or a `Model` to ask. Replicates are the first
axis of every array, and one fit is a stack of one.
"""
