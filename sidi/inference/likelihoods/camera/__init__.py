"""The likelihood of filmed tracks, with switches inside a frame, blur, noise and gaps."""
