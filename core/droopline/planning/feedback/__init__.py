"""The parts of `opf-feedback`, which studies and the live optimizer share.

docs/method/feedback.md explains them. None of them uses CVXPY, a clock or a socket.
"""
