"""The colours and the units that the window, the figures and the exports share."""
