#!/bin/sh
# Collect NetFlow, IPFIX and sFlow, and write each flow to a topic as JSON:
#   LISTEN=192.0.2.10 sh goflow2.sh flows
# Give an address that your routers can reach. Driftline multiplies bytes and packets by sampling_rate.
# Written from goflow2 2.2's flags; not run by the tests.
address=${LISTEN:-127.0.0.1}
exec goflow2 -listen "netflow://$address:2055,sflow://$address:6343" -addr "" -format json \
    -transport kafka -transport.kafka.brokers "${DRIFTLINE_BROKERS:-127.0.0.1:9092}" \
    -transport.kafka.topic "${1:?give the topic}"
