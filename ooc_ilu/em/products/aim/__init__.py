"""The adaptive integral method for flat metal: Z x = the product on a grid, by FFT, + a near field that corrects it."""
