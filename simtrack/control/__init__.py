"""The method: the function that is tracked, its control Lyapunov function, and the tracker."""
