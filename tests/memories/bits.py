"""Bipolar patterns for tests."""

import itertools

import numpy as np


def bits(count, size, seed=0):
    return np.random.default_rng(seed).choice([-1.0, 1.0], (count, size))


def corners(size):
    return np.array(list(itertools.product([-1.0, 1.0], repeat=size)))


def flipped(patterns, count, seed=0):
    """Each pattern with exactly `count` bits changed."""
    ranks = np.random.default_rng(seed).random(patterns.shape).argsort(axis=1)
    return np.where(ranks < count, -patterns, patterns)


def sign(drive):
    return np.where(drive >= 0, 1.0, -1.0)
