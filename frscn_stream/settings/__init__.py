"""One typed description of a sensor, which flags, a TOML file and arguments all fill."""
