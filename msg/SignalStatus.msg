# What the filter made of one signal. No value is NaN: what does not apply is 0, and a sigma of 0 means
# that the measurement was not used.

uint8 USED=0
uint8 NO_EPHEMERIS=1   # none, or too old; azimuth and elevation are then unknown
uint8 UNHEALTHY=2
uint8 LOW_ELEVATION=3
uint8 WEAK=4
uint8 NO_RANGE=5       # the pseudorange is missing or impossible
uint8 DISABLED=6       # its constellation or band is unsupported or switched off
uint8 DUPLICATE=7      # another code on the same band is used
uint8 OUTLIER=8        # its residual took nearly all of its weight
uint8 FAULTY=9         # fault detection has excluded its satellite; the notices say why

uint8 constellation           # a constant of GnssSignal
uint8 prn
string code                   # as in GnssSignal
uint8 use                     # USED, or why not; later versions may add reasons
float64 azimuth               # rad, clockwise from north
float64 elevation             # rad
float64 cn0                   # dB-Hz
float64 pseudorange_residual  # m, measured minus predicted, after the update
float64 pseudorange_sigma     # m, from the noise model
float64 pseudorange_weight    # 1 is full trust, 0 is none
float64 doppler_residual      # m/s of range rate, measured minus predicted
float64 doppler_sigma         # m/s
float64 doppler_weight
