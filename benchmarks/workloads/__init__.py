"""One file per workload. Each defines `WORKLOAD`."""
