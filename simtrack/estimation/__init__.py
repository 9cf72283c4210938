"""From what a controller is told to what it believes: the observer and the forecasts."""
