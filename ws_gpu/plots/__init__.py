"""Pictures. They are given numbers, and know nothing of how those were computed."""
