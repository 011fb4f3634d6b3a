"""One soft sensor: readings in, predictions out, state in and out."""
