"""What pandapower nets and MATPOWER cases share: a per-unit network, and the way from it to a Grid."""
