"""aiokafka reading and decoding, and nothing else. With a count of 0, it echoes probes instead."""

import asyncio

import msgspec
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from job import COUNT, KAFKA, TOPIC, Tally


class Event(msgspec.Struct, gc=False):
    ts: int
    pair: str
    bid: float = 0
    ask: float = 0
    amount: float = 0
    price: float = 0


async def main():
    decode, tally = msgspec.json.Decoder(Event).decode, Tally()
    consumer = AIOKafkaConsumer(bootstrap_servers=KAFKA, auto_offset_reset="earliest")
    async with (
        consumer,
        AIOKafkaProducer(bootstrap_servers=KAFKA, enable_idempotence=True) as producer,
    ):
        consumer.assign([TopicPartition(TOPIC, 0)])
        print("READY", flush=True)
        while True:
            for records in (await consumer.getmany(timeout_ms=1000)).values():
                if int(COUNT):
                    tally.count(len([decode(record.value) for record in records]))
                    continue
                for record in records:
                    if b"PROBE" in record.value:
                        await producer.send(f"{TOPIC}-out", record.value)


asyncio.run(main())
