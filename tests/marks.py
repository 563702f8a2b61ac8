"""Marks for the cases that the README's test command leaves out."""

import pytest

SOLVERS = ["direct", "cross-products", "krylov", "short krylov"]


def slow(*values):
    """One slow case of a parametrised test."""
    return pytest.param(*values, marks=pytest.mark.slow)


def slow_except(cases, *quick):
    assert all(case in cases for case in quick)
    return [case if case in quick else slow(case) for case in cases]


def quick_solver(name):
    """Run a test with every solver, all but this one marked slow."""
    return pytest.mark.parametrize("solver", slow_except(SOLVERS, name), indirect=True)
