"""Repair: rebuilding damaged records from the shards, and damaged shards from other copies."""
