# Whether to trust the position now, and how good the corrections are. No value is NaN.

uint8 CARRIER_NONE=0   # no phase is differenced with a base's
uint8 CARRIER_FLOAT=1
uint8 CARRIER_FIXED=2  # the integer ambiguities are resolved

std_msgs/Header header  # stamped like the odometry

bool trusted   # the protection level is within the alert limit, and heading is valid
string reason  # why not; empty while trusted

float64 protection_level  # m, a bound on the horizontal error; 0 if there is none
float64 alert_limit       # m, the parameter of that name
bool heading_valid

uint8 carrier
float64 correction_age  # s since the base epoch in use; -1 with no base
