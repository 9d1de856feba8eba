"""The error counters of a stream, and what each means."""

ERROR_COUNTERS = {
    "skipped_bytes": "bytes that belong to no whole frame: damage, or a start in mid-frame",
    "cut_off_bytes": "bytes of a frame that was unfinished when the stream ended",
    "unconfigured_frames": "data frames that came before any configuration",
    "wrong_size_frames": "data frames whose size does not match the configuration",
    "bad_time_frames": "data frames whose fraction of a second is beyond TIME_BASE",
    "bad_configurations": "configuration frames that were refused",
    "unsupported_frames": "frames of version 3, the 2024 edition; set the device to the 2011 edition",
    "other_stream_frames": "frames with another IDCODE",
    "stranger_datagrams": "datagrams from another sender",
    "stranger_connections": "connections from another sender",
    "angles_not_radians": "seconds with an angle beyond a full turn: the device may be sending degrees",
    "polar_as_rectangular": "seconds with phasors that look polar, though FORMAT says rectangular",
    "frequency_near_zero": "seconds with a frequency near 0 Hz: the device may be sending its deviation",
    "scaled_floats": "configurations that scale or turn float phasors, which not every decoder applies",
    "unfollowed_changes": "signs of a changed configuration, on a link that cannot ask for the new one",
    "cfg3_fallbacks": "connections on which CFG-3 was asked for, but CFG-2 had to do",
}
