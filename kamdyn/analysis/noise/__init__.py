"""Where a noisy system spends its time, and how long it stays: on a grid, and by formula."""
