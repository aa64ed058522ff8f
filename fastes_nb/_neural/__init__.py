"""The paper's adaptive policy, and its training."""
