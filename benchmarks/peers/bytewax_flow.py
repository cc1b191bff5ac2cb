"""The job on Bytewax."""

import gc
import json
import sys
from itertools import groupby
from operator import attrgetter

import bytewax.operators as op
from bytewax.connectors.kafka import KafkaSource, KafkaSourceMessage
from bytewax.connectors.stdio import StdOutSink
from bytewax.dataflow import Dataflow
from bytewax.run import cli_main

from benchmarks.peers.windows import Windows

job = json.loads(sys.argv[1])
windows = Windows(job)


def add(messages: list[KafkaSourceMessage]) -> list[str]:
    for partition, run in groupby(messages, attrgetter("partition")):
        windows.add(partition, [message.value for message in run])
    return []


# Each partition has a consumer, and by default each rests for a second whenever its 64 MB queue is full.
options = {"fetch.queue.backoff.ms": "10", "queued.min.messages": "20000"}
source = KafkaSource([job["bootstrap"]], [job["topic"]], batch_size=5_000, add_config=options)
flow = Dataflow("flood")
op.output("out", op.flat_map_batch("sketch", op.input("in", flow, source), add), StdOutSink())
gc.set_threshold(100_000)
cli_main(flow)
