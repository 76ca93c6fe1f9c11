"""Speed and memory against the peers. Run it with `make bench`; docs/performance.md explains the table."""
