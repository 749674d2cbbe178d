"""The vocabulary that plant and controller share: clock, grid, device, forecast, controller."""
