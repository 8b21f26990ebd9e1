"""The kinds of source that `create` takes, and the jobs that each becomes."""
