"""Records of the counts of a network, jump by jump."""
