"""How each tool solves each problem: a module a tool, and in it a function a problem.

A function yields dicts of figures as soon as it has them, so that a time limit loses only the rest.
"""
