"""Small things that every layer needs."""

from kamdyn._core import precision  # noqa: F401  (must run before any array is made)
