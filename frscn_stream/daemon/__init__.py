"""The Kafka daemon: settings, routing, the commit protocol, state and metrics."""
