"""Physical constants."""

SPEED_OF_LIGHT_M_S = 299_792_458.0
EARTH_ROTATION_RAD_S = 7.2921151467e-5
EARTH_RADIUS_M = 6_371_000.0
"""Mean radius, from which ionospheric heights count."""

IONO_M_HZ2_PER_TECU = 40.31e16
"""First-order group delay is this times TEC over frequency squared; phase advances by as much."""

GPS_L1_HZ = 1575.42e6
L1_M_PER_TECU = IONO_M_HZ2_PER_TECU / GPS_L1_HZ**2
