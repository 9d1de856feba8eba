from appliance.replay.summary import Summary


def test_it_tells_what_the_files_lost_as_well_as_what_the_streams_did(model):
    status = {"method": "enkf", "pmus": [], "meters": {"meters": 0, "problems": []}}
    counts = {"data_frames": 9, "skipped_bytes": 3, "lost_tcp_bytes": 1200, "unreadable_log_lines": 2}
    lines = Summary(model).text(status, counts).splitlines()
    assert [line.split()[1] for line in lines if line.startswith("Captures:")] == ["3", "1,200", "2"]
