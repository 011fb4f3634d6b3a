"""A local page on which an engineer looks at the data and builds a sensor."""
