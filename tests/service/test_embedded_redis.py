import os
import signal
import stat

import pytest
import redis

from tests.service.live import eventually, processes_naming, python_process, short_folder

PARENT = """
import asyncio
from service.embedded_redis import embedded_redis

async def main():
    async with embedded_redis() as url:
        print(url, flush=True)
        await asyncio.sleep(600)

asyncio.run(main())
"""


@pytest.mark.parametrize("kill", [os.kill, os.killpg])
def test_it_is_private_and_dies_with_a_killed_parent(kill):
    with short_folder() as folder, python_process("-c", PARENT, tmpdir=folder) as parent:
        with redis.Redis.from_url(parent.stdout.readline().strip()) as client:
            info = client.info()
        assert info["tcp_port"] == 0
        assert [stat.S_IMODE(own.stat().st_mode) for own in folder.iterdir()] == [0o700]
        assert info["process_id"] in processes_naming(folder)
        kill(parent.pid, signal.SIGKILL)
        eventually(lambda: not processes_naming(folder))
        assert not list(folder.iterdir())
