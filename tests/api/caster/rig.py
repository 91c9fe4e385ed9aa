"""A caster on loopback with a clock that the test moves, its clients, and a small simulated network to feed it."""

import asyncio
import functools
import hashlib
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace

import numpy as np
from pyrtcm import RTCMReader

from api.caster import Caster, CasterSettings, Limits
from api.caster.accounts import Account, UploadCredential, editing_accounts
from formats import ntrip
from formats.nmea import Gga, write_gga
from formats.rtcm import Framer, StreamDecoder, encode_date, encode_msm, encode_station, message_number
from gnss.epoch import NetworkEpoch, StationEpoch
from gnss.frames import ecef_from_geodetic, enu_axes, geodetic_from_ecef
from gnss.satellites import System
from gnss.station import StationInfo
from service.pipeline import Pipeline
from simulator import Simulator, grid_scenario
from tests.ingest.loopback import Listener, until

PASSWORD = "correct-horse"
TICK_S = 0.01
CENTRE_M = ecef_from_geodetic(*np.radians([48.0, 16.0]), 300.0)
WARM_UP_S = 600
SECONDS = 100


class World:
    """Five simulated stations: the solutions of their warm-up, and then of `SECONDS` epochs a second apart."""

    def __init__(self):
        scenario = replace(grid_scenario(5, 50.0, 48.0, 16.0), systems=(System.GPS, System.GALILEO), slips_per_hour=0)
        self.simulator = Simulator(scenario)
        self.names = [info.name for info in self.simulator.stations]
        self.start_s = scenario.start_gpst_s + WARM_UP_S
        times_s = [*np.arange(scenario.start_gpst_s, self.start_s, 30), *(self.start_s + np.arange(SECONDS))]
        records = list(self.simulator.records(times_s))
        self.epochs = [record for record in records if isinstance(record, NetworkEpoch)][-SECONDS:]
        solutions = [solution for solution, _ in Pipeline().run(records)]
        self.solutions = solutions[-SECONDS:]

    def position_m(self, name):
        return np.array(self.simulator.stations[self.names.index(name)].arp_ecef_m)

    @functools.cache  # noqa: B019
    def data(self, name, second):
        """Records and frames, as the ingest gives them. Every station calls itself 7."""
        index = self.names.index(name)
        info, epoch = self.simulator.stations[index], self.epochs[second].stations[index]
        return [info, epoch], encode_station(info, 7) + encode_msm(epoch, 7, 7)

    def recording(self, name, seconds):
        return encode_date(self.start_s, 7) + b"".join(self.data(name, second)[1] for second in seconds)


@functools.cache
def world():
    return World()


def moved(ecef_m, east_m=0.0, north_m=0.0):
    return ecef_m + np.array([east_m, north_m, 0.0]) @ enu_axes(ecef_m)


def gga(ecef_m):
    lat_rad, lon_rad, height_m = geodetic_from_ecef(ecef_m)
    return write_gga(Gga(float(np.degrees(lat_rad)), float(np.degrees(lon_rad)), float(height_m)), 0)


def cheap_hash(password=PASSWORD):
    key = hashlib.scrypt(password.encode(), salt=bytes(8), n=16, r=1, p=1, dklen=32)
    return f"scrypt$16$1$1${bytes(8).hex()}${key.hex()}"


def write_accounts(path, uploads=(), **rovers):
    """Each keyword is an account with `PASSWORD`, and its value the account's limits."""
    with editing_accounts(path) as accounts:
        accounts.rovers = {name: Account(**{"password_hash": cheap_hash()} | own) for name, own in rovers.items()}
        accounts.uploads = {name: UploadCredential(cheap_hash(f"push-{name}")) for name in uploads}
    return path


class Client:
    """Reads in the background until the caster closes."""

    def __init__(self, reader, writer):
        self.writer, self.reply = writer, ntrip.ResponseReader()
        self.raw = self.body = b""
        self.task = asyncio.create_task(self._read(reader))

    async def _read(self, reader):
        with suppress(OSError):
            while data := await reader.read(65_536):
                self.raw += data
                self.body += self.reply.feed(data)

    @property
    def closed(self):
        return self.task.done()

    async def status(self):
        """None if the connection was closed without a reply."""
        await until(lambda: self.reply.response or self.closed)
        return self.reply.response and self.reply.response.status

    async def ends(self):
        await self.task

    @property
    def numbers(self):
        return [message_number(frame) for frame in Framer().feed(self.body)]

    @property
    def messages(self):
        return [RTCMReader.parse(frame) for frame in Framer().feed(self.body)]

    @property
    def epochs(self):
        return [r for r in StreamDecoder("", world().start_s).feed(self.body) if isinstance(r, StationEpoch)]

    @property
    def seconds(self):
        return [round(epoch.gpst_s - world().start_s) for epoch in self.epochs]

    @property
    def positions_m(self):
        records = StreamDecoder("", world().start_s).feed(self.body)
        places = [record.arp_ecef_m for record in records if isinstance(record, StationInfo) and record.arp_ecef_m]
        return [np.array(place) for at, place in enumerate(places) if not at or place != places[at - 1]]

    def stretches(self):
        """The runs of frames with one station id, as (id, frames)."""
        runs = []
        for frame in Framer().feed(self.body):
            station_id = int.from_bytes(frame[4:6]) & 0xFFF
            if not runs or runs[-1][0] != station_id:
                runs.append((station_id, []))
            runs[-1][1].append(frame)
        return runs


class Rig:
    def __init__(self, stations, uploads, limits, settings):
        self.now_s, self.pushed, self.clients = 0.0, Listener(), []
        self.caster = Caster(
            CasterSettings(port=0, **settings), stations, uploads, self._on_data, self.pushed.on_status,
            limits=Limits(tick_s=TICK_S, **limits), clock=lambda: self.now_s,
        )  # fmt: skip

    async def _on_data(self, name, records, frames):
        await self.pushed.on_data(name, records, frames)
        self.caster.on_station_data(name, records, frames)

    async def send(self, data, **options):
        address = () if "sock" in options else ("127.0.0.1", self.caster.port)
        client = Client(*await asyncio.open_connection(*address, **options))
        self.clients.append(client)
        client.writer.write(data)
        return client

    async def get(self, mountpoint, version=2, login=(), at_m=None, **options):
        sentence = b"" if at_m is None else gga(at_m)
        request = ntrip.write_request("127.0.0.1", self.caster.port, mountpoint, version, *login, gga=sentence)
        return await self.send(request + sentence * (version == 1), **options)

    async def rover(self, mountpoint, *args, **options):
        """A client that the caster has accepted and begun to serve."""
        client = await self.get(mountpoint, *args, **options)
        assert await client.status() == 200
        await asyncio.sleep(0.11)  # timers fire in order, so the caster's pause after the head is over by now
        await self.settle()
        return client

    async def settle(self):
        """Lets the caster tick and serve everyone, and the clients read."""
        for _ in range(2):
            await asyncio.sleep(TICK_S)
            for _ in range(10 + 3 * len(self.clients)):
                await asyncio.sleep(0)

    async def wait(self, seconds):
        self.now_s += seconds
        await self.settle()

    async def play(self, seconds, without=(), solve=lambda solution: solution, pace_s=1.0):
        """The stations' data and then the solution of each second; `solve` may change it or return None."""
        for second in seconds:
            self.now_s += pace_s
            for name in world().names:
                if name not in without:
                    self.caster.on_station_data(name, *world().data(name, second))
            if solve and (solution := solve(world().solutions[second])):
                self.caster.on_solution(solution)
            for _ in range(10 + 3 * len(self.clients)):
                await asyncio.sleep(0)
        await self.settle()


@asynccontextmanager
async def running(stations=None, uploads=(), limits=None, **settings):
    rig = Rig(world().names if stations is None else stations, uploads, limits or {}, settings)
    async with AsyncExitStack() as stack:
        stack.callback(lambda: [client.writer.transport.abort() for client in rig.clients])
        await stack.enter_async_context(rig.caster)
        yield rig
