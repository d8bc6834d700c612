"""Analysis of any system, through the solvers and automatic differentiation."""
