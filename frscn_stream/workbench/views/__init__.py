"""What the page shows. A view reads the project in `refresh`, and keeps no state of its own."""
