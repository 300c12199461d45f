"""The strategies for a given depth: a proof, or under noise a tree that is likely enough."""
