"""The searches with a given depth: for a proof, or under noise for a sure posterior."""
