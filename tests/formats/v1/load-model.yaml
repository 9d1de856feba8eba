# A load model from `phasoredge plan fit`. Name it in a site file as loads.model.
version: 1
slow_sigma: 0.163
common_sigma: 0.127
slow_s: 5550.0
fast_sigma: 0.648
fast_s: 223.0
across: 0.25
unbalance_sigma: 0.05
