"""The back end for any array namespace, which runs the stages' definitions as they are."""
