"""The mathematics: rules, reservoirs, configuration and kernels. No I/O."""
