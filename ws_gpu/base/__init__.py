"""What every layer shares: the penalty, and helpers for arrays. It imports no other layer."""
