"""A test that fails for a reason, and gives the wrong verdict one time in ten."""

import random

import samcal

chance = random.Random(1)


def test_fails(options):
    really = options["cache"] and (options["threads"] or not options["locks"])
    return really != (chance.random() < 0.1)


options = ["cache", "threads", "locks", "debug", "ipv6", "gzip", "tls", "retry"]
result = samcal.learn(test_fails, options, noise=0.1)

print(*samcal.rules(result), sep="\n")
print(f"{result.queries} runs. {result.summary}")
