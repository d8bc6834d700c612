"""Workloads that time kamdyn beside its peers. Run them with `python -m benchmarks`."""
