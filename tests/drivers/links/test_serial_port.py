import asyncio
import contextlib
import os
import termios
import tty

from drivers.c37118.device import Device
from tests.drivers.c37118.examples import NOON, PLAIN, frame
from tests.drivers.links.peers import connection, in_loop
from tests.waiting import until


@contextlib.contextmanager
def serial_pmu(path):
    """A device on a pty that `path` links to, as udev would. It is always caught in mid-frame."""
    near, far = os.openpty()
    tty.setraw(far)
    path.symlink_to(os.ttyname(far))
    device, loop = Device(PLAIN), asyncio.get_running_loop()

    def answer():
        for reply in device.receive(os.read(near, 1024), NOON):
            os.write(near, frame()[11:] + reply)

    loop.add_reader(near, answer)
    try:
        yield near, device
    finally:
        loop.remove_reader(near)
        path.unlink()
        os.close(near)
        os.close(far)


@in_loop
async def test_a_line_joined_in_mid_frame_then_unplugged_and_plugged_in_again(tmp_path):
    path = tmp_path / "tty"
    async with connection(f"serial://{path}?baud=57600") as link:
        for _ in range(2):
            await until(lambda: link.problem and not link.connected)
            with serial_pmu(path) as (line, device):
                await until(lambda device=device: device.streaming)
                for byte in frame():
                    os.write(line, bytes([byte]))
                await until(lambda: link.connected)
                assert termios.tcgetattr(line)[4] == termios.B57600
    assert len(link.samples) == 2
    assert link.counts["skipped_bytes"] >= 2 * len(frame()[11:])


@in_loop
async def test_a_file_that_is_no_serial_port_is_reported_and_left_alone(tmp_path):
    (path := tmp_path / "notes").write_text("keep")
    async with connection(f"serial://{path}") as link:
        await until(lambda: link.problem)
    assert path.read_text() == "keep"
