"""The studies of the paper.

Each study is a module. All ranks call its `solve`, and one rank passes the results to its `draw`.
"""
