"""What would help: sensitivities, single upgrades, and plans that reach a target."""
