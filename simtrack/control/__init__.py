"""The control Lyapunov function, the QP, the safety filter and the tracker."""
