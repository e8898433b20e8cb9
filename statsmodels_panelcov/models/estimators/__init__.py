"""One module for each estimator that users name, and the algebra that several share."""
