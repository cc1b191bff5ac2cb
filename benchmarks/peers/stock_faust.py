"""A stock Faust agent that does nothing but count, not even decode."""

import json
import sys
import tempfile

import faust

job = json.loads(sys.argv[1])
app = faust.App(
    job["group"], datadir=tempfile.mkdtemp(), broker=f"kafka://{job['bootstrap']}", web_enabled=False
)


@app.agent(app.topic(job["topic"], value_serializer="raw"))
async def count(stream: faust.Stream) -> None:
    read = 0
    async for _ in stream:
        read += 1
        if read % 1_000 == 0:
            print(json.dumps({"read": read}), flush=True)


faust.Worker(app, loglevel="warning", quiet=True, redirect_stdouts=False).execute_from_commandline()
