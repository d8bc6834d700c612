"""Two-state networks at a temperature."""
