"""Writing an archive: `create` makes a plan, workers stage shards, and one writer commits them."""
