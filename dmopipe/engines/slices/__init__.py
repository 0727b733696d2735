"""The time-slice engine. `engine` ties the parts together; docs/methods.md explains them."""
