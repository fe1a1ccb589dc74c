"""Every kind of fault, by the rig that it strikes."""

from tests.faults.kinds import brokers, logs, processes, redis, rights

OF_WORKERS = (
    processes.kill,
    processes.kill_before_commit,
    processes.kill_before_publish,
    processes.kill_before_trim,
    processes.freeze,
    processes.one_to_three_and_back,
    processes.more_workers_than_partitions,
    processes.backlog,
    rights.deny_writing_an_input,
    rights.deny_writing_an_output,
    rights.deny_reading_an_input,
    rights.deny_describing_a_topic,
    rights.deny_a_group,
    rights.throttle_reading,
    rights.throttle_writing,
    brokers.restart_kafka,
    brokers.restart_a_broker,
    brokers.freeze_a_broker,
    brokers.leave_a_partition_leaderless,
    brokers.silence_kafka,
    logs.replace_a_log,
    logs.truncate_a_log,
    redis.restart_redis,
    redis.lose_a_reply,
    redis.fill_redis,
    redis.silence_redis,
)
OF_SENTINEL = (redis.fail_over, redis.fail_over_and_lose_commits)
OF_SERVE = (processes.kill_serve_and_its_redis, processes.kill_serve_alone)
