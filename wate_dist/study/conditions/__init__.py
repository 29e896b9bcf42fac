"""One study over a grid of conditions. Each condition is a scenario with values of its own."""
